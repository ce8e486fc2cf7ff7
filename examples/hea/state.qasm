// A warm start for an Ising chain: spins tilted towards the field, and weakly correlated.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[8];
ry(0.7) q;
crx(0.4) q[0], q[1];
crx(0.4) q[2], q[3];
crx(0.4) q[4], q[5];
crx(0.4) q[6], q[7];
crx(0.4) q[1], q[2];
crx(0.4) q[3], q[4];
crx(0.4) q[5], q[6];
