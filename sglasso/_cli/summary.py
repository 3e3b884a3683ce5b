"""What `sglasso fit` prints."""

import numpy as np

from .._solving.solution import node_sums
from .analysis import Analysis
from .console import printable

# An edge is stable if it comes back in this share of the resamples.
_STABLE = 0.9
_PURPOSE_OF_CROSS_VALIDATION = (
    "prediction, so it keeps many weak edges; --edges N gives fewer, and --edge-tests the real ones"
)


def summary(analysis: Analysis) -> str:
    graph, edges, n = analysis.graph, analysis.edges, analysis.n_samples
    lines = {"size": f"{graph.p:,} variables" + ("" if n is None else f", {n:,} samples")}
    if solution := analysis.solution:
        lines["scale"] = solution.scale
        lines["penalty"] = f"l12 = {solution.l12:.6g}, l1 = {solution.l1:.6g} ({analysis.origin})"
    if factors := analysis.factors:
        lines["factors"] = f"{factors.rank} ({'fixed' if factors.trace is None else f'trace = {factors.trace:.6g}'})"
    lines["edges"] = f"{graph.n_edges:,} of {graph.p * (graph.p - 1) // 2:,} pairs"
    if tests := analysis.tests:
        rate = f"pass at a false discovery rate of {tests.fdr:g}"
        if graph is tests:
            lines["edges"] += f" {rate}"
        else:
            lines["tests"] = f"{tests.n_edges:,} pairs {rate}, {edges['passes'].sum():,} of them edges of this graph"
    if stability := analysis.stability:
        lines["stability"] = (
            f"{(edges['frequency'] >= _STABLE).sum():,} of the edges come back in {_STABLE:.0%} of "
            f"{stability.n_resamples:,} resamples ({stability.resampling})"
        )
    if factors:
        lines["gap"] = f"{factors.gap:.2g} ({factors.status})" if factors.gap < np.inf else "none (a stationary point)"
    elif solution:
        lines["gap"] = f"{solution.gap:.2g} ({solution.status})"
    strength, labels = node_sums(edges["i"], edges["j"], np.abs(edges["partial_correlation"]), graph.p), analysis.labels
    best = [node for node in np.argsort(-strength, kind="stable")[:5] if strength[node]]
    lines["strongest"] = ", ".join(f"{printable(labels[node])} ({strength[node]:.2g})" for node in best) or "none"
    if analysis.plan.criterion == "cv":
        lines["tuned for"] = _PURPOSE_OF_CROSS_VALIDATION if tests is factors is None else "prediction"
    return "\n".join(f"{name:<16}{value}" for name, value in lines.items())
