"""Several graphs on the same variables, estimated together: groups, conditions or periods."""

from ._fit import fit
from ._select import JointSelection, select
from ._solution import JointSolution, load
from ._solve import solve

__all__ = ["JointSelection", "JointSolution", "fit", "load", "select", "solve"]
