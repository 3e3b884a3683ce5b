"""scikit-learn estimators."""

from __future__ import annotations

import math
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .._base import validation as check
from .._base.labels import aligned, labels_of, require_one_order
from .._base.validation import FloatArray, Names
from .._data.frame import Frame
from .._data.samples import sums_of_squares
from .._data.sparse_rows import SparseRows
from .._selection.select import Selection, select
from .._selection.splits import Splitter, TrainTestPairs
from .._solving.fit import fit
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Penalty
from .._solving.solve import solve
from .._solving.units import warn_if_penalty_dwarfs, warn_of_mixed_units
from .._solving.zeros import Zeros, zero_mask
from .conventions import FrameReader, read_input, score_columns, store_solution, validate_data

if TYPE_CHECKING:
    from sklearn.utils import Tags

DEFAULT_L12 = 0.1
# Marks the pickles in which l1=0 was asked for. In those without it, that was the default.
_L1_IS_AS_GIVEN = "_l1_is_as_given"


class _Estimator(FrameReader):
    store_precision = True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = getattr(self, "covariance", None) is None
        return tags

    @wraps(FrameReader.score)
    def score(self, X_test: ArrayLike, y: object = None) -> float:
        if not check.is_sparse(X_test):
            return super().score(X_test, y)
        constant = len(self.precision_) * math.log(2 * math.pi) - np.linalg.slogdet(self.precision_)[1]
        return -float(self.mahalanobis(X_test).mean() + constant) / 2

    @wraps(FrameReader.mahalanobis)
    def mahalanobis(self, X: ArrayLike) -> FloatArray:
        if not check.is_sparse(X):
            return super().mahalanobis(X)
        centred = SparseRows.of(validate_data(self, X, accept_sparse="csr", reset=False)) - self.location_
        precision = csr_array(self.precision_)
        return np.concatenate([np.einsum("ij,ij->i", rows @ precision, rows) for rows in centred.dense_blocks()])

    def _named(self, values: FloatArray) -> FloatArray | Frame:
        """So that `zeros` and messages can use the names."""
        names = getattr(self, "feature_names_in_", None)
        return values if names is None else Frame(values, tuple(names), ())

    def _options(self, names: Names | None, *left_out: str) -> dict[str, Any]:
        """With labelled matrices put in the order of `names`, which scikit-learn keeps only if all are text."""
        options = {name: value for name, value in self.get_params(deep=False).items() if name not in left_out}
        if names is None:
            return options
        require_one_order({name: options[name] for name in ("l1", "weights", "zeros")}, names)
        for name in ("l1", "weights"):
            if labels_of(options[name]) is not None:
                options[name] = check.real_array(aligned(options[name], name, names), name)
        if labels_of(options["zeros"]) is not None:
            options["zeros"] = zero_mask(options["zeros"], len(names), names)
        return options

    def _location(self, X: FloatArray) -> FloatArray:
        return np.zeros(X.shape[1]) if self.assume_centered else _as_rows(X).mean(axis=0)


def _as_rows(X: FloatArray) -> FloatArray:
    return cast(FloatArray, SparseRows.of(X)) if check.is_sparse(X) else X


def _variances(X: FloatArray) -> FloatArray:
    rows = _as_rows(X)
    return sums_of_squares(rows - rows.mean(axis=0)) / len(rows)


class SGLasso(_Estimator):
    """`sglasso.fit` as an estimator, with the attributes and `score` of scikit-learn's GraphicalLasso.

    Other arguments are those of `sglasso.fit`.

    Parameters
    ----------
    l12, l1
        A penalty that is not given is zero, so `SGLasso(l1=...)` is the graphical lasso and `SGLasso(l1=0)` has no
        penalty. With neither given, `l12` is 0.1.
    covariance
        With "precomputed", `fit` takes a covariance matrix.

    Attributes
    ----------
    precision_, covariance_, location_
        The estimates, always in the data's units.
    solution_
        The `Solution`.
    n_iter_, costs_
        The iteration count, and a list of one (objective, gap) pair, the final one.

    References
    ----------
    .. [1] K. X. Chiong and H. R. Moon, "Estimation of graphical models using the L1,2 norm", The Econometrics
       Journal, doi:10.1111/ectj.12104.

    Examples
    --------
    >>> from sglasso import SGLasso
    >>> from sglasso import simulate
    >>> X = simulate.sample(simulate.precision("chain", 4, weight=0.4), 500, seed=0)
    >>> SGLasso(l12=0.3).fit(X).solution_.edges
    [(0, 1), (1, 2), (2, 3)]
    """

    def __init__(
        self,
        l12: float | None = None,
        l1: ArrayLike | None = None,
        *,
        covariance: str | None = None,
        standardize: bool = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = True,
        weights: ArrayLike | None = None,
        zeros: Zeros | None = None,
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        method: str = "auto",
        n_threads: int | None = None,
    ) -> None:
        self.l12 = l12
        self.l1 = l1
        self.covariance = covariance
        self.standardize = standardize
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.weights = weights
        self.zeros = zeros
        self.tol = tol
        self.max_iter = max_iter
        self.method = method
        self.n_threads = n_threads

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Estimate the precision matrix.

        Parameters
        ----------
        X
            Samples by variables, dense or sparse, or a covariance matrix if `covariance` is "precomputed".
        y
            Ignored.

        Returns
        -------
        SGLasso
            This estimator, fitted.

        Examples
        --------
        >>> from sglasso import SGLasso
        >>> SGLasso(covariance="precomputed").fit([[1.0, 0.5], [0.5, 1.0]]).solution_.edges
        [(0, 1)]
        """
        options = self._options(check.column_names(X) if self.covariance is None else labels_of(X), "covariance")
        if self.l12 is None:
            options["l12"] = DEFAULT_L12 if self.l1 is None else 0.0
        if self.l1 is None:
            options["l1"] = 0.0
        if self.covariance is None:
            X = read_input(self, X, ensure_min_samples=2)
            solution = fit(self._named(X), **options)
            if solution.scale == "input" and self.weights is None:
                warn_of_mixed_units(_variances(X), Penalty(solution.l12, solution.l1), solution.names)
            store_solution(self, solution, self._location(X))
            return self
        check.choice(self.covariance, "covariance", ("precomputed",))
        del options["assume_centered"]
        if options.pop("standardize"):
            raise ValueError("standardize=True needs samples; with covariance='precomputed', pass correlations")
        S = aligned(X, "X", values=read_input(self, X))
        store_solution(self, solve(self._named(S), **options), np.zeros(len(S)))
        penalty = Penalty.checked(len(S), options["l12"], options["l1"], self.penalize_diagonal, options["weights"])
        warn_if_penalty_dwarfs(S.diagonal(), penalty, "pass correlations")
        warn_of_mixed_units(S.diagonal(), penalty, self.solution_.names, "Pass correlations.")
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), _L1_IS_AS_GIVEN: True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if not state.pop(_L1_IS_AS_GIVEN, False) and state["l12"] is None and not np.any(state["l1"]):
            state["l1"] = None
        super().__setstate__(state)


class SGLassoCV(_Estimator):
    """`sglasso.select` by cross-validation, as an estimator like scikit-learn's GraphicalLassoCV.

    Other arguments are those of `sglasso.select`. It has the attributes of `SGLasso` besides those below.

    Parameters
    ----------
    cv
        A number of folds, a splitter, or (train, test) pairs of row indices. None means 5 folds.

    Attributes
    ----------
    l12_, l1_, alpha_
        The chosen penalties. `alpha_` is scikit-learn's name for `l1_`, so it is 0 after tuning `l12` alone: that
        does not mean that no penalty was best.
    selection_
        The `Selection`.
    cv_results_
        A row for each grid point. The scores are mean log-likelihoods in the data's units.

    Examples
    --------
    >>> from sglasso import SGLassoCV
    >>> from sglasso import simulate
    >>> X = simulate.sample(simulate.precision("chain", 10, weight=0.4), 40, seed=0)
    >>> SGLassoCV(l12=[3, 0.1, 0]).fit(X).l12_
    0.1
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        *,
        penalty: str = "l12",
        l12: ArrayLike | None = None,
        l1: ArrayLike | None = None,
        cv: int | Splitter | TrainTestPairs | None = 5,
        standardize: bool = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = True,
        weights: ArrayLike | None = None,
        zeros: Zeros | None = None,
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        method: str = "auto",
        n_threads: int | None = None,
    ) -> None:
        self.penalty = penalty
        self.l12 = l12
        self.l1 = l1
        self.cv = cv
        self.standardize = standardize
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.weights = weights
        self.zeros = zeros
        self.tol = tol
        self.max_iter = max_iter
        self.method = method
        self.n_threads = n_threads

    def fit(self, X: ArrayLike, y: object = None, groups: ArrayLike | None = None) -> Self:
        """Choose the penalty, and fit all the samples with it.

        Parameters
        ----------
        X
            Samples by variables.
        y
            Ignored.
        groups
            A label for each row, such as its subject, as for `sglasso.select`. With metadata routing, it is requested
            by default.

        Returns
        -------
        SGLassoCV
            This estimator, fitted.

        Examples
        --------
        >>> from sglasso import SGLassoCV
        >>> from sglasso import simulate
        >>> X = simulate.sample(simulate.precision("chain", 4, weight=0.4), 60, seed=0)
        >>> SGLassoCV(cv=2).fit(X).precision_.shape
        (4, 4)
        """
        options = self._options(check.column_names(X), "cv")
        X = read_input(self, X, ensure_min_samples=2)
        cv = 5 if self.cv is None else self.cv
        self.selection_ = selection = select(self._named(X), **options, cv=cv, groups=groups)
        self.l12_, self.l1_, self.alpha_ = selection.l12, selection.l1, selection.l1
        self.cv_results_ = {
            "l12": selection.table["l12"],
            "l1": selection.table["l1"],
            "alphas": selection.table["l1"],
            **score_columns(_log_likelihoods(selection)),
        }
        store_solution(self, selection.solution, self._location(X))
        return self


def _log_likelihoods(selection: Selection) -> FloatArray:
    """The folds' scores with the Gaussian constant, and the Jacobian of any standardisation, put back."""
    solution = selection.solution
    sd = np.ones(solution.p) if solution.column_sd is None else solution.column_sd
    constants = np.where(selection._scored, math.log(2 * math.pi) + 2 * np.log(sd), 0).sum(axis=-1)
    return -(selection.fold_scores + constants) / 2
