// Two magnons, each shared between two sites, with a relative phase.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[6];
ry(1.9) q[1];
cx q[1], q[2];
x q[2];
rz(0.6) q[2];
ry(1.1) q[3];
cx q[3], q[4];
x q[4];
rz(-0.4) q[4];
