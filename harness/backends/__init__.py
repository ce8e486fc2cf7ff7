"""Where tasks run: a local simulator, Amazon Braket or IBM Quantum."""
