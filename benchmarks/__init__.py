"""Speed and scale, each against a peer in the same run. Run with `python -m benchmarks`."""
