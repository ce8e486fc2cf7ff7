"""Local simulators for dry runs."""
