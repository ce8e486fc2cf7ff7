"""Pauli strings carried backwards through rotations: the engine of several surrogates."""
