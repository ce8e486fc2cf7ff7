"""From logical circuits to native gates on physical qubits."""
