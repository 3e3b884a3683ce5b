"""Pictures, with matplotlib (the extra [plot]). Each function draws on `ax`, or on new Axes, and returns them."""

try:
    import matplotlib as _matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("sglasso.plot needs matplotlib: install the extra [plot]") from error

from ._matrix import matrix
from ._network import network
from ._path import path
from ._selection import selection
from ._stability import stability
from ._studies import limit_law, recovery

__all__ = ["limit_law", "matrix", "network", "path", "recovery", "selection", "stability"]
