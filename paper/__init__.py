"""Chiong and Moon's paper, redone with the public API. `python -m paper` fills docs/replication.md."""
