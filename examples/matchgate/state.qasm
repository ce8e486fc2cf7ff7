// (|0011> + i|1100>)/sqrt(2) on the middle modes: a fermion pair in two places at once.
// It is not a Gaussian state, so its two-point functions do not determine it.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[6];
h q[2];
s q[2];
cx q[2], q[1];
cx q[2], q[3];
x q[3];
cx q[3], q[4];
