"""What can be targeted: qubits, limits, error rates and dated prices."""
