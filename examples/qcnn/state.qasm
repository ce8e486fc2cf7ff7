// A cluster state, weakened towards the paramagnet by controlled phases that fall short of pi.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[6];
h q;
cu1(2.4) q[0], q[1];
cu1(2.4) q[2], q[3];
cu1(2.4) q[4], q[5];
cu1(2.4) q[1], q[2];
cu1(2.4) q[3], q[4];
