"""A warning that is filtered under scikit-learn's name as well as under this package's."""

from sklearn import exceptions

from .._base import errors


class ConvergenceWarning(errors.ConvergenceWarning, exceptions.ConvergenceWarning):
    """A solve stopped before its duality gap was within tolerance."""
