"""scikit-learn's own two estimators, fitted by this package's solver.

They inherit their signatures, defaults, parameter checks and metadata routing, and so follow the installed release.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy.linalg import pinvh

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import warn
from .._base.labels import aligned
from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._data.covariance import gram
from .._data.samples import Indices
from .._solving.problem import Penalty, Settings
from .._solving.units import warn_if_penalty_dwarfs, warn_of_mixed_units
from .conventions import FrameReader, read_input, score_columns, store_solution
from .graphical_lasso import solve_like_sklearn, tolerance_per_variable
from .refinement import first_grid, held_out_scores, refine

# isort: split
# After `conventions`, which says what to install if scikit-learn is missing.
import sklearn
from sklearn import covariance as theirs
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import process_routing


class GraphicalLasso(FrameReader, theirs.GraphicalLasso):
    """scikit-learn's GraphicalLasso, of which it is a subclass, with this package's solver.

    Other arguments are those of `sglasso.graphical_lasso`.

    Parameters
    ----------
    covariance
        With "precomputed", `fit` takes a covariance matrix.
    assume_centered
        Do not subtract the columns' means.

    Attributes
    ----------
    location_, covariance_, precision_, n_iter_
        As in scikit-learn.
    costs_
        A list of one (objective, gap) pair, the final one.
    solution_
        The `Solution`, which scikit-learn does not have.

    References
    ----------
    .. [1] J. Friedman, T. Hastie and R. Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
       lasso", Biostatistics 9(3), 432–441.

    Examples
    --------
    >>> from sglasso import GraphicalLasso, simulate
    >>> X = simulate.sample(simulate.precision("chain", 4, weight=0.4), 500, seed=0)
    >>> GraphicalLasso(alpha=0.4).fit(X).solution_.edges
    [(0, 1), (1, 2), (2, 3)]
    """

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Estimate the precision matrix.

        Parameters
        ----------
        X
            Samples by variables, or a covariance matrix if `covariance` is "precomputed".
        y
            Ignored.

        Returns
        -------
        GraphicalLasso
            This estimator, fitted.

        Examples
        --------
        >>> from sglasso import GraphicalLasso
        >>> GraphicalLasso(0.1, covariance="precomputed").fit([[1.0, 0.5], [0.5, 1.0]]).covariance_.round(2)
        array([[1. , 0.4],
               [0.4, 1. ]])
        """
        self._validate_params()
        values = read_input(self, X, ensure_min_features=2, ensure_min_samples=2)
        is_given = self.covariance == "precomputed"
        location = np.zeros(values.shape[1]) if is_given or self.assume_centered else values.mean(axis=0)
        S = aligned(X, "X", values=values) if is_given else _moments(values, location)
        _fit(self, S, self.alpha, location)
        if math.isfinite(self.alpha):
            penalty = Penalty(l1=float(self.alpha), penalize_diagonal=False)
            warn_if_penalty_dwarfs(S.diagonal(), penalty, "standardise the data", l1_name="alpha")
        return self


class GraphicalLassoCV(FrameReader, theirs.GraphicalLassoCV):
    """scikit-learn's GraphicalLassoCV, of which it is a subclass, with this package's solver.

    It has the same grids, folds and scores. Each fold is solved to convergence, where scikit-learn stops at a tenth
    of `max_iter`. Other arguments are those of `GraphicalLasso`, and so are the attributes besides those below.

    Parameters
    ----------
    alphas
        A grid, or the number of values in each round of the search.
    n_refinements
        The number of rounds, if `alphas` is a number.
    cv
        A number of folds, a splitter, or (train, test) pairs of row indices. None means 5 folds.
    n_jobs
        How many folds are solved at once, on threads.

    Attributes
    ----------
    alpha_
        The chosen penalty.
    cv_results_
        The alphas tried, from the largest, and their mean log-likelihoods. The last row is for no penalty.

    Examples
    --------
    >>> from sglasso import GraphicalLassoCV, simulate
    >>> X = simulate.sample(simulate.precision("chain", 10, weight=0.4), 40, seed=0)
    >>> print(GraphicalLassoCV(alphas=[3, 0.2, 0.001]).fit(X).alpha_)
    0.2
    """

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **params: object) -> Self:
        """Choose alpha, and fit all the samples with it.

        Parameters
        ----------
        X
            Samples by variables.
        y
            Only passed on to the splitter.
        **params
            For the splitter, such as `groups`. They need `sklearn.set_config(enable_metadata_routing=True)`.

        Returns
        -------
        GraphicalLassoCV
            This estimator, fitted.

        Examples
        --------
        >>> from sglasso import GraphicalLassoCV, simulate
        >>> X = simulate.sample(simulate.precision("chain", 4, weight=0.4), 60, seed=0)
        >>> len(GraphicalLassoCV(cv=2).fit(X).cv_results_["alphas"])
        17
        """
        self._validate_params()
        for_splitter = self._routed(params)
        values = read_input(self, X, ensure_min_features=2)
        splits = list(check_cv(self.cv, y, classifier=False).split(values, y, **for_splitter))
        if not all(len(rows) for split in splits for rows in split) or not splits:
            raise ValueError("cv must give at least one fold, and each needs training rows and test rows")
        location = np.zeros(values.shape[1]) if self.assume_centered else values.mean(axis=0)
        S = _moments(values, location)
        if isinstance(self.alphas, Integral):
            grid, n_rounds = first_grid(S, check.integer(self.alphas, "alphas")), self.n_refinements
        else:
            grid, n_rounds = _checked_grid(self.alphas), 1
        alphas, scores, best = refine(lambda grid: self._scores(values, splits, grid), grid, n_rounds)

        self.alpha_ = alphas[best]
        _fit(self, S, self.alpha_, location)
        if np.isinf(scores[best]).any():
            warn(
                "No alpha has a solution in every fold, so the smallest was taken. A column is probably constant "
                "in a training fold: drop it, shuffle the rows, or use SGLassoCV, which allows for that."
            )
        scores = np.vstack([scores, [_unpenalised_score(values[train], values[test]) for train, test in splits]])
        with np.errstate(invalid="ignore"):
            self.cv_results_ = {"alphas": np.append(alphas, 0), **score_columns(scores)}
        return self

    def _routed(self, params: dict[str, object]) -> dict[str, object]:
        if sklearn.get_config()["enable_metadata_routing"]:
            return dict(process_routing(self, "fit", **params).splitter.split)
        if params:
            raise ValueError(
                f"Passing {', '.join(params)} to {type(self).__name__}.fit is only supported if "
                "enable_metadata_routing=True, which sklearn.set_config sets."
            )
        return {}

    def _scores(self, values: FloatArray, splits: list[tuple[Indices, Indices]], alphas: FloatArray) -> FloatArray:
        """Alphas by folds. As in scikit-learn, each part is centred by its own mean."""
        at_once = min(effective_n_jobs(self.n_jobs), len(splits))
        tol = tolerance_per_variable(self.tol, values.shape[1])
        settings = Settings.checked(tol, self.max_iter, n_threads=None if at_once == 1 else 1)

        def of_fold(split: tuple[Indices, Indices]) -> list[float]:
            train, test = (_moments(part, part.mean(axis=0)) for part in (values[split[0]], values[split[1]]))
            return held_out_scores(train, test, alphas, settings, at_once)

        with serial_blas():
            scores = np.transpose(map_on_threads(of_fold, splits, at_once))
        if self.verbose:
            print(f"[GraphicalLassoCV] scored {len(alphas)} alphas from {alphas[0]:.3g} to {alphas[-1]:.3g}")
        return scores


def _fit(estimator: GraphicalLasso | GraphicalLassoCV, S: FloatArray, alpha: float, location: FloatArray) -> None:
    solution = solve_like_sklearn(S, alpha, estimator.tol, estimator.max_iter, estimator.verbose)
    store_solution(estimator, solution, location)
    warn_of_mixed_units(S.diagonal(), Penalty(), solution.names, "Standardise the data.")


def _moments(rows: FloatArray, centre: FloatArray) -> FloatArray:
    return gram(rows - centre, 1) / len(rows)


def _unpenalised_score(train: FloatArray, test: FloatArray) -> float:
    """That of scikit-learn's EmpiricalCovariance, which centres the test rows by the training mean."""
    centre = train.mean(axis=0)
    return theirs.log_likelihood(_moments(test, centre), pinvh(_moments(train, centre)))


def _checked_grid(alphas: Iterable[float]) -> FloatArray:
    grid = [check_scalar(each, "alpha", Real, min_val=0, max_val=np.inf, include_boundaries="right") for each in alphas]
    if not grid or np.isnan(grid).any():
        raise ValueError(f"alphas must be a number of values, or a non-empty list of them with no NaN, not {alphas!r}")
    return np.array(grid, dtype=float)
