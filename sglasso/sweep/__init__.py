"""Run a study, or your own function, over a grid: in parallel, in shards, and resumably."""

from ._plan import Custom, Study
from ._results import load, summarize
from ._run import Report, run

__all__ = ["Custom", "Report", "Study", "load", "run", "summarize"]
