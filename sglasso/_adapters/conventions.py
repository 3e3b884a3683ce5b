"""What scikit-learn expects of every covariance estimator: how it reads its input, and what it stores."""

import contextlib
from dataclasses import replace
from functools import wraps

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.dataframes import variables_of
from .._base.validation import FloatArray, Table
from .._solving.solution import Solution
from .graphical_lasso import final_costs

try:
    from sklearn.covariance import EmpiricalCovariance as EmpiricalCovariance
    from sklearn.utils import get_tags
    from sklearn.utils.validation import check_array
    from sklearn.utils.validation import validate_data as validate_data
except ImportError as error:
    raise ImportError("The estimators need scikit-learn 1.6 or later: install the extra [sklearn]") from error


class FrameReader(EmpiricalCovariance):
    """Reads new samples as `fit` read its own: scikit-learn would take a category's label for its value."""

    @wraps(EmpiricalCovariance.score)
    def score(self, X_test: ArrayLike, y: object = None) -> float:
        return super().score(_variables(X_test), y)

    @wraps(EmpiricalCovariance.mahalanobis)
    def mahalanobis(self, X: ArrayLike) -> FloatArray:
        return super().mahalanobis(_variables(X))


def _variables(X: ArrayLike) -> object:
    try:
        return variables_of(X)
    except TypeError as error:
        raise ValueError(f"X must hold real numbers: {error}") from None


def read_input(estimator: EmpiricalCovariance, X: ArrayLike, **limits: int) -> FloatArray:
    """By scikit-learn's checks, which also record the names. They take neither a lazy frame nor pandas' NA."""
    if check.is_sparse(X) and get_tags(estimator).input_tags.sparse:
        return validate_data(estimator, X, accept_sparse=("csr", "csc", "coo"), **limits)
    table = _variables(X)
    if check.column_names(table) is None:
        return validate_data(estimator, table, dtype=np.float64, **limits)
    validate_data(estimator, table, skip_check_array=True)
    with contextlib.suppress(ValueError):  # scikit-learn converts text that spells numbers.
        table = check.real_array(table, "X")
    return check_array(table, dtype=np.float64, input_name="X", estimator=estimator, **limits)


def store_solution(estimator: EmpiricalCovariance, solution: Solution, location: FloatArray) -> None:
    names = getattr(estimator, "feature_names_in_", None)
    estimator.solution_ = solution if names is None else replace(solution, names=tuple(names))
    # The matrices are in the data's units, so that score and mahalanobis apply to raw samples.
    # From a copy, so that the solution that is kept does not hold each a second time.
    precision, covariance = solution.precision_sparse.toarray(), np.array(replace(solution).covariance)
    if (sd := solution.column_sd) is not None:
        for row, own in enumerate(sd):
            precision[row] /= own * sd
            covariance[row] *= own * sd
    estimator.precision_, estimator.covariance_ = precision, covariance
    estimator.location_, estimator.n_iter_, estimator.costs_ = location, solution.n_iter, final_costs(solution)


def score_columns(scores: FloatArray) -> Table:
    """Of `cv_results_`, from grid points by folds."""
    by_fold = {f"split{fold}_test_score": column for fold, column in enumerate(scores.T)}
    return {**by_fold, "mean_test_score": scores.mean(axis=1), "std_test_score": scores.std(axis=1)}
