"""`edge_tests`: a p-value and an interval for each pair, and the edges that pass at a false discovery rate."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import list_some, warn
from .._base.progress import progress_bar
from .._base.resources import require_memory
from .._base.validation import FloatArray, Names, Table
from .._data.compositions import TIED_BY_THEIR_SUM, has_equal_sums
from .._data.covariance import gram
from .._data.samples import Mask, Recipe, Samples, learn_scaling, read_samples
from .._data.sources import LARGEST_DENSE, DenseSource, Source, factors_of
from .._selection.folds import on_common_scale
from .._solving.fit import fit
from .checks import Symptoms, noise_level, share
from .desparsify import DesparsifiedTests
from .discoveries import candidates, threshold
from .graph import Edges, Graph, GraphLike, empty_matrix, read_graph
from .neighbours import find_neighbours
from .pair_tests import NeighbourTests, PairTests
from .pairs import Listed, Tile, tiles
from .regressions import Regressions

LEAST_SAMPLES = 10
# The pilot only proposes neighbours, so it need not be solved closely.
PILOT_TOL = 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EdgeTests:
    """The outcome of `edge_tests`. The dense matrices are built on demand, and cover every pair.

    Attributes
    ----------
    fdr, level
        As they were passed.
    threshold
        The p-value up to which a pair passes.
    n_samples
        How many rows were used.
    """

    fdr: float
    level: float
    threshold: float
    n_samples: int
    _passing: Graph
    _tests: PairTests
    _sd: FloatArray

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_estimates" in state:
            state["_tests"] = DesparsifiedTests(state["_tests"], state.pop("_estimates"))
        vars(self).update(state)

    @property
    def p(self) -> int:
        """The number of variables."""
        return self._passing.p

    @property
    def names(self) -> Names | None:
        """The variables' names, or None if X had none."""
        return self._passing.names

    @property
    def n_edges(self) -> int:
        """The number of pairs that pass."""
        return len(self._passing.rows)

    @cached_property
    def edges(self) -> Edges:
        """The pairs that pass, in row order: names if there are any, otherwise indices."""
        return self._passing.edges()

    @cached_property
    def p_values(self) -> FloatArray:
        """Two-sided, and not adjusted for the number of pairs. The diagonal is zero."""
        return self._matrix(self._tests.p_values, diagonal=0)

    @cached_property
    def partial_correlation(self) -> FloatArray:
        """Least-squares estimates, which are neither shrunk nor sparse."""
        return self._estimated("partial_correlation")

    @cached_property
    def lower(self) -> FloatArray:
        """The lower end of each partial correlation's interval."""
        return self._estimated("lower")

    @cached_property
    def upper(self) -> FloatArray:
        """The upper end of each partial correlation's interval."""
        return self._estimated("upper")

    def table(self, graph: GraphLike | None = None) -> Table:
        """A row for each pair that passes.

        Parameters
        ----------
        graph
            Give the rows of these pairs instead, in their order. It is any graph that `refit` takes.

        Returns
        -------
        dict of arrays
            The indices `i` and `j`, and their names `source` and `target`; the `partial_correlation`, between `lower`
            and `upper`; the `precision` in the data's units, between `precision_lower` and `precision_upper`; the
            `p_value`, and whether it `passes`.

        Examples
        --------
        >>> import sglasso
        >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 3, weight=0.4), 500, seed=0)
        >>> sglasso.edge_tests(X).table([(0, 1), (0, 2)])["passes"]
        array([ True, False])
        """
        pairs = self._passing if graph is None else read_graph(graph, "graph", self.p, self.names)
        parts = [self._tests.estimates(run, self.level, self._sd) for run in _runs(pairs, self.n_samples)]
        estimates = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        passes = np.isin(pairs.keys(), self._passing.keys())
        p_values = _listed_p_values(self._tests, pairs, self.n_samples)
        return pairs.table() | estimates | {"p_value": p_values, "passes": passes}

    def __repr__(self) -> str:
        return f"EdgeTests(p={self.p}, n_samples={self.n_samples}, edges={self.n_edges}, fdr={self.fdr:g})"

    def _estimated(self, name: str) -> FloatArray:
        return self._matrix(lambda tile: self._tests.estimates(tile, self.level, self._sd)[name], diagonal=1)

    def _matrix(self, values_of: Callable[[Tile], FloatArray], diagonal: float) -> FloatArray:
        matrix = empty_matrix(self.p, diagonal)
        for tile in tiles(self.p):
            values = tile.above_diagonal(values_of(tile))
            matrix[tile.rows, tile.columns] += values
            matrix[tile.columns, tile.rows] += values.T
        return matrix


def edge_tests(
    X: ArrayLike,
    *,
    fdr: float = 0.05,
    level: float = 0.95,
    noise: Literal["gaussian", "fourth_moments"] = "gaussian",
    normal_scores: bool = False,
    l1: float | None = None,
    missing: Literal["error", "complete"] = "error",
    n_threads: int | None = None,
    progress: bool | None = None,
) -> EdgeTests:
    """Test every pair for an edge, and find those that pass at a false discovery rate.

    Each is a t test given the pair's neighbours, which a graphical lasso proposes. Units do not matter, and there may
    be more variables than samples. The tests assume independent rows and a sparse graph, and a warning says so if
    the data show otherwise. Arguments not listed here are those of `fit`.

    Parameters
    ----------
    X
        Samples by variables: an array or a data frame.
    fdr
        The expected share of false edges among those that pass.
    level
        The confidence level of each interval.
    noise
        "fourth_moments" estimates each pair's variance from the data, which allows for heavy tails.
    normal_scores
        Replace each column by the normal quantiles of its ranks, for skewed data or outliers.
    l1
        The penalty of the graphical lasso. The default, √(log p / n), needs no tuning. With "fourth_moments" it
        grows with the weight of the tails.
    missing
        What to do with NaN: "error", or use the "complete" rows.

    Returns
    -------
    EdgeTests
        The `edges` that pass, and for any pair its estimate, interval and p-value.

    References
    ----------
    .. [1] Y. Benjamini and Y. Hochberg (1995), "Controlling the false discovery rate: a practical and powerful
       approach to multiple testing", Journal of the Royal Statistical Society B 57(1), 289–300.

    Examples
    --------
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 4, weight=0.4), 500, seed=0)
    >>> tests = sglasso.edge_tests(X)
    >>> tests.edges
    [(0, 1), (1, 2), (2, 3)]
    >>> print(tests.lower[0, 1] < -0.4 < tests.upper[0, 1])
    True
    """
    n_threads = check.thread_count(n_threads)
    fdr, level = share(fdr, "fdr"), share(level, "level")
    is_robust = check.choice(noise, "noise", ("gaussian", "fourth_moments")) == "fourth_moments"
    samples = _read(X, check.flag(normal_scores, "normal_scores"), missing)
    n, p = samples.values.shape
    scaling = learn_scaling(samples)
    require_memory(8 * n * p * (6 if is_robust else 4), f"Testing {n:,} samples of {p:,} variables")
    factored = factors_of(samples, scaling)
    factors = factored.factors

    with serial_blas():
        symptoms = Symptoms(samples)
        _warn_of(symptoms, is_robust)
        default = noise_level(n, p) * math.sqrt(max(symptoms.inflation, 1) if is_robust else 1)
        penalty = default if l1 is None else check.non_negative_number(l1, "l1")
        pilot = fit(
            factors.T,  # Centred, they repeat none of the warnings about X.
            l1=penalty,
            standardize=True,
            penalize_diagonal=False,
            tol=PILOT_TOL,
            n_threads=n_threads,
            progress=progress,
        )
        source: Source = DenseSource(gram(factors.T, n_threads)) if p <= max(n, LARGEST_DENSE) else factored
        with progress_bar("test", "tiles", progress, 2 * len(tiles(p))) as bar:
            neighbourhoods = find_neighbours(factors, source, pilot, is_robust, n_threads, bar)
            tests = NeighbourTests.of(factors, source, neighbourhoods, n_threads)
            near = Graph(p, samples.names, *candidates(tests, fdr, n_threads, bar))
    _warn_of_regressions(tests.regressions, samples)
    p_values = _listed_p_values(tests, near, n)
    largest = threshold(p_values, p, fdr)
    passing = near.only(p_values <= largest)
    links = Listed(passing.rows, passing.columns).symmetric(np.ones(len(passing.rows)), p)
    with serial_blas():
        symptoms.warn_of_a_hidden_factor(lambda: Regressions.of(factors, links, np.zeros(p, bool), False).residuals)
    return EdgeTests(
        fdr=fdr,
        level=level,
        threshold=largest,
        n_samples=n,
        _passing=passing,
        _tests=tests,
        _sd=np.asarray(scaling.sd),
    )


def _read(X: ArrayLike, normal_scores: bool, missing: str) -> Samples:
    """With a recipe that standardises."""
    if missing == "pairwise":
        raise ValueError("The tests need whole rows, so missing cannot be 'pairwise'. Pass missing='complete'.")
    recipe = Recipe.checked(True, False, 0, "pearson", check.choice(missing, "missing", ("error", "complete")))
    samples = read_samples(X, recipe, needs_whole_rows=True).complete_rows()
    n, p = samples.values.shape
    if n < LEAST_SAMPLES or p < 2:
        raise ValueError(
            f"The tests need at least {LEAST_SAMPLES} samples of 2 variables, but X has {n} of {p} that can be used"
        )
    if not normal_scores:
        return samples
    ranked = replace(samples, recipe=replace(recipe, correlation="spearman"))
    learn_scaling(ranked)  # It refuses a constant column.
    return replace(on_common_scale(ranked), recipe=recipe)


def _warn_of(symptoms: Symptoms, is_robust: bool) -> None:
    symptoms.warn_of_dependent_rows(
        "Too many pairs will pass. Test the residuals of an autoregression, or use edge_stability with "
        "resampling='block', or with groups if the rows come from subjects."
    )
    if not is_robust:
        symptoms.warn_of_heavy_tails()


def _warn_of_regressions(regressions: Regressions, samples: Samples) -> None:
    def listed(is_named: Mask) -> str:
        return list_some([check.describe_column(int(j), samples.names) for j in np.flatnonzero(is_named)])

    if regressions.is_determined.all() and has_equal_sums(samples.values):
        warn(
            f"{TIED_BY_THEIR_SUM} They have no partial correlations, so no pair passes, and dropping a column would "
            "only link the rest through it. Use select with criterion='ebic_refit' instead."
        )
    elif regressions.is_determined.any():
        warn(
            f"Some columns of X are copies or combinations of others: {listed(regressions.is_determined)}. Being "
            "collinear, they have no partial correlations, so none of their pairs passes and their intervals are "
            "unbounded. Drop one of each set, such as a total."
        )
    if regressions.is_crowded.any():
        warn(
            f"{regressions.n:,} rows are too few for the many neighbours of {listed(regressions.is_crowded)}. Only the "
            "strongest were held fixed, so these columns' links are overstated, and their error rate is not assured."
        )


def _runs(graph: Graph, n: int) -> list[Listed]:
    return Listed(graph.rows, graph.columns).runs(n)


def _listed_p_values(tests: PairTests, graph: Graph, n: int) -> FloatArray:
    return np.concatenate([tests.p_values(run) for run in _runs(graph, n)])
