"""Simulation: true graphs, samples from them, replications and their summaries."""
