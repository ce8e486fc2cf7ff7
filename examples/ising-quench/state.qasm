// Two four-qubit cat states, cos(θ/2)|0000> + e^(iφ) sin(θ/2)|1111>, which are not Gaussian.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[8];
ry(0.6) q[1];
rz(0.8) q[1];
cx q[1],q[2];
cx q[1],q[0];
cx q[2],q[3];
ry(0.9) q[5];
rz(-0.5) q[5];
cx q[5],q[6];
cx q[5],q[4];
cx q[6],q[7];
