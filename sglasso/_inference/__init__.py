"""Which edges are real: refitting a graph, testing each pair, and resampling."""
