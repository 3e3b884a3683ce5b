"""Benchmarks. `python -m benchmarks` writes the tables of docs/performance.md; asv tracks the same figures."""
