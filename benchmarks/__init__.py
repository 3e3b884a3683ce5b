"""Benchmarks for asv. Each module here holds suites, which also write the tables of docs/performance.md."""
