"""Speed, memory and forecast quality. Run with `python -m benchmarks`."""
