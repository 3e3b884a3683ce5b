"""The latent graphical lasso: a sparse graph, given a few hidden factors that are estimated with it."""

from ._select import LatentSelection, select
from ._solution import LatentSolution, load
from ._solve import fit, solve

__all__ = ["LatentSelection", "LatentSolution", "fit", "load", "select", "solve"]
