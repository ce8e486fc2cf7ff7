// Four spins along x, after a pulse that is not quite uniform.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[4];
ry(1.45) q[0];
ry(1.55) q[1];
ry(1.62) q[2];
ry(1.75) q[3];
