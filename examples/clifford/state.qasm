// Five spins, each pointing its own way. Not a stabilizer state.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[5];
ry(1.3) q[0];
rz(0.2) q[0];
ry(0.9) q[1];
rz(0.5) q[1];
ry(1.1) q[2];
rz(0.7) q[2];
ry(0.8) q[3];
rz(0.9) q[3];
ry(0.5) q[4];
rz(2.1) q[4];
