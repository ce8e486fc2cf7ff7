"""Carry out a plan, on a simulator or on a service."""
