"""`edge_stability`: how often each edge comes back when the rows are resampled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, warn
from .._base.progress import progress_bar
from .._base.resources import require_memory
from .._base.threads import map_on_threads
from .._base.validation import FloatArray, Table
from .._data.effective_rows import design_effect, effective_rows
from .._data.samples import Correlation, Indices, Missing, Recipe, read_samples
from .._selection.groups import checked_groups, group_numbers
from .._solving.fit import fit_samples
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Penalty, Settings
from .._solving.solution import Solution, edge_arrays
from .._solving.tiles import Spread
from .._solving.zeros import Zeros
from .checks import Symptoms, noise_level, share
from .graph import Edges, Graph, GraphLike, graph_of, read_graph
from .resampling import LARGEST_STACKED, STACK_HEIGHT, FittedEdges, Resampling, fit_resamples, row_sampler

# At the peak, while the edges of all the resamples are sorted.
_BYTES_PER_EDGE = 72


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EdgeStability:
    """The outcome of `edge_stability`. Dense forms are built on demand.

    Attributes
    ----------
    solution
        The fit to all the rows.
    strength, strength_lower, strength_upper
        Each variable's sum of absolute partial correlations in `solution`, and its percentiles in the resamples.
    resampling, level
        As they were passed.
    n_resamples
        How many resamples were counted: those whose solve converged.
    """

    solution: Solution
    strength: FloatArray
    strength_lower: FloatArray
    strength_upper: FloatArray
    resampling: str
    level: float
    n_resamples: int
    # The pairs that are an edge anywhere, in row order, and a value for each under the names of `table`.
    _seen: Graph
    _columns: dict[str, FloatArray]

    @cached_property
    def frequency(self) -> FloatArray:
        """The share of the resamples in which each pair is an edge, with zeros on the diagonal."""
        return self._seen.matrix(self._columns["frequency"], diagonal=0)

    @cached_property
    def lower(self) -> FloatArray:
        """The lower percentile of each partial correlation."""
        return self._seen.matrix(self._columns["lower"], diagonal=1)

    @cached_property
    def upper(self) -> FloatArray:
        """The upper percentile of each partial correlation."""
        return self._seen.matrix(self._columns["upper"], diagonal=1)

    def stable_edges(self, least: float = 0.9) -> Edges:
        """The pairs that are an edge in most resamples.

        Parameters
        ----------
        least
            The least frequency, above 0 and at most 1.

        Returns
        -------
        list
            Pairs, as in `Solution.edges`.

        Examples
        --------
        >>> import sglasso
        >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 3, weight=0.4), 500, seed=0)
        >>> sglasso.edge_stability(X, l1=0.2, n_resamples=50, seed=0).stable_edges()
        [(0, 1), (1, 2)]
        """
        if check.positive_number(least, "least") > 1:
            raise ValueError(f"least is a share of the resamples, so it must be at most 1, not {least}")
        return self._seen.only(self._columns["frequency"] >= least).edges()

    def table(self, graph: GraphLike | None = None) -> Table:
        """A row for each pair that is an edge of `solution` or of any resample.

        Parameters
        ----------
        graph
            Give the rows of these pairs instead, in their order. It is any graph that `refit` takes.

        Returns
        -------
        dict of arrays
            The indices `i` and `j`, their names `source` and `target`, the `partial_correlation` in `solution`,
            its percentiles `lower` and `upper`, and the `frequency`.

        Examples
        --------
        >>> import sglasso
        >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 3, weight=0.4), 500, seed=0)
        >>> sglasso.edge_stability(X, l1=0.2, n_resamples=50, seed=0).table([(0, 1)])["frequency"]
        array([1.])
        """
        seen = self._seen
        pairs = seen if graph is None else read_graph(graph, "graph", seen.p, seen.names)
        keys, wanted = seen.keys(), pairs.keys()
        return pairs.table() | {name: _look_up(keys, values, wanted) for name, values in self._columns.items()}

    def __repr__(self) -> str:
        return (
            f"EdgeStability(resampling={self.resampling!r}, n_resamples={self.n_resamples}, "
            f"stable_edges={len(self.stable_edges())}, solution={self.solution})"
        )


def edge_stability(
    X: ArrayLike,
    *,
    l12: float | None = None,
    l1: ArrayLike | None = None,
    resampling: Resampling = "bootstrap",
    n_resamples: int = 1000,
    block_length: int | None = None,
    groups: ArrayLike | None = None,
    level: float = 0.95,
    seed: int | np.random.Generator | None = 0,
    standardize: bool = False,
    assume_centered: bool = False,
    ddof: int = 0,
    correlation: Correlation = "pearson",
    missing: Missing = "error",
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: Zeros | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> EdgeStability:
    """Fit resamples of the rows at one penalty, and count how often each edge comes back.

    The percentiles show how the penalised estimate varies. The penalty pulls it towards zero, so they are not
    confidence intervals for the truth: `edge_tests` gives those. The result does not depend on `n_threads`.
    Arguments not listed here are those of `fit`.

    Parameters
    ----------
    X
        Samples by variables: an array or a data frame.
    l12, l1
        The penalty of every fit. If neither is given, X is standardised and `l1` is √(log p / n), where n is the
        number of complete, independent rows that X is worth.
    resampling
        "bootstrap" draws n rows with replacement, and "subsample" half of them without. "block" draws runs of
        consecutive rows, for a time series.
    n_resamples
        How many resamples to fit.
    block_length
        The rows in a run, which should outlast their dependence. The default is √n.
    groups
        A label for each row, such as its subject. Whole groups are then drawn, in place of rows.
    level
        The share of the resamples that lies between the two percentiles.
    seed
        An integer or a NumPy Generator.
    progress
        Whether to show a bar. By default, long work shows one on a terminal, and writes plain lines elsewhere.

    Returns
    -------
    EdgeStability
        The frequency of each edge, and percentiles of its partial correlation and of each variable's strength.

    References
    ----------
    .. [1] S. Epskamp, D. Borsboom and E. I. Fried (2018), "Estimating psychological networks and their accuracy:
       a tutorial paper", Behavior Research Methods 50, 195–212.
    .. [2] N. Meinshausen and P. Bühlmann (2010), "Stability selection", Journal of the Royal Statistical Society B
       72(4), 417–473.

    Examples
    --------
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 4, weight=0.4), 500, seed=0)
    >>> sglasso.edge_stability(X, l1=0.2, standardize=True, n_resamples=100).stable_edges()
    [(0, 1), (1, 2), (2, 3)]
    """
    settings = Settings.checked(tol, max_iter, n_threads=n_threads)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    given = read_samples(X, recipe, keeps_sparse=True)
    samples = given.complete_rows()
    n, p = samples.values.shape
    numbers = None if groups is None else group_numbers(checked_groups(groups, len(given.values))[given.usable_rows()])
    (draw, bundles), level = row_sampler(resampling, block_length, n, numbers), share(level, "level")
    seeds = _seeds(seed, check.integer(n_resamples, "n_resamples", least=2))
    if samples.constant_columns().all():
        raise ValueError("Every column of X is constant, so there is nothing to resample")
    # Only a penalty that was given can have been meant for the data's own units.
    if is_default := l12 is None and l1 is None:
        samples = replace(samples, recipe=replace(recipe, standardize=True))
        l1 = noise_level(effective_rows(samples) / (1 if bundles is None else design_effect(samples, bundles)), p)
    penalty = Penalty.checked(
        p, 0.0 if l12 is None else l12, 0.0 if l1 is None else l1, penalize_diagonal, weights, zeros, samples.names
    )
    solution = fit_samples(samples, penalty, settings, Spread(progress=progress), allow_constant=is_default)
    if bundles is None:
        Symptoms(samples).warn_of_dependent_rows(
            "Resampling them one by one overstates stability. Pass resampling='block', or groups if the rows come "
            "from subjects."
        )
    need = n_resamples * (_BYTES_PER_EDGE * solution.n_edges + 16 * p)
    require_memory(need, f"Keeping {n_resamples:,} graphs", "Lower n_resamples, or raise the penalty.")

    step = STACK_HEIGHT if p <= LARGEST_STACKED else 1
    with serial_blas(), progress_bar("resample", "fits", progress, n_resamples) as bar:

        def work(first: int) -> list[FittedEdges | None]:
            fits = fit_resamples(samples, draw, seeds[first : first + step], penalty, settings)
            bar.update(len(fits))
            return fits

        tasks = map_on_threads(work, range(0, n_resamples, step), settings.n_threads)
    fits = [edges for task in tasks for edges in task if edges is not None]
    if len(fits) < n_resamples:
        finding = f"{n_resamples - len(fits):,} of {n_resamples:,} resamples had no solution or did not converge"
        advice = "A resample has fewer distinct rows than X, and may need a larger penalty or max_iter."
        if len(fits) < 2:
            raise ValueError(f"{finding}. {advice}")
        warn(f"{finding}, and were left out. {advice}", ConvergenceWarning)
    return _summarise(solution, fits, resampling, level)


def _seeds(seed: int | np.random.Generator | None, count: int) -> list[np.random.SeedSequence]:
    """One for each resample, so that its rows do not depend on which thread draws them."""
    if not (seed is None or isinstance(seed, np.random.Generator)):
        check.integer(seed, "seed", least=0)
    return np.random.SeedSequence(np.random.default_rng(seed).integers(2**63, size=2).tolist()).spawn(count)


def _summarise(solution: Solution, fits: list[FittedEdges], resampling: str, level: float) -> EdgeStability:
    p, tails = solution.p, np.array([1 - level, 1 + level]) / 2
    require_memory(_BYTES_PER_EDGE * sum(len(edges.keys) for edges in fits), f"Sorting {len(fits):,} graphs")
    own = FittedEdges(graph_of(solution).keys(), edge_arrays(solution)[3])
    keys, values = (np.concatenate(parts) for parts in zip(*fits, strict=True))
    seen = np.union1d(own.keys, keys)
    pair = np.searchsorted(seen, keys)
    lower, upper = _percentiles(pair, values, len(seen), len(fits), tails)
    strength_lower, strength_upper = np.quantile([_strengths(edges, p) for edges in fits], tails, axis=0)
    return EdgeStability(
        solution=solution,
        strength=_strengths(own, p),
        strength_lower=strength_lower,
        strength_upper=strength_upper,
        resampling=resampling,
        level=level,
        n_resamples=len(fits),
        _seen=Graph(p, solution.names, seen // p, seen % p),
        _columns={
            "partial_correlation": _look_up(*own, seen),
            "lower": lower,
            "upper": upper,
            "frequency": np.bincount(pair, minlength=len(seen)) / len(fits),
        },
    )


def _strengths(edges: FittedEdges, p: int) -> FloatArray:
    sizes = np.abs(edges.partial_correlations)
    return np.add(*(np.bincount(ends, sizes, p) for ends in np.divmod(edges.keys, p)), dtype=float)


def _percentiles(pair: Indices, values: FloatArray, n_pairs: int, n_fits: int, tails: FloatArray) -> FloatArray:
    """`numpy.quantile` of each pair's values over the fits, without storing the zeros of the fits that lack it."""
    ordered = np.append(values[np.lexsort((values, pair))], 0)
    counts, negatives = np.bincount(pair, minlength=n_pairs), np.bincount(pair[values < 0], minlength=n_pairs)
    starts, zeros = counts.cumsum() - counts, n_fits - counts

    def at(rank: Indices) -> FloatArray:
        beyond_zeros = np.where(rank >= negatives + zeros, starts + rank - zeros, -1)
        return ordered[np.where(rank < negatives, starts + rank, beyond_zeros)]

    rank = tails[:, None] * (n_fits - 1)
    below, above = at(np.floor(rank).astype(np.intp)), at(np.ceil(rank).astype(np.intp))
    return below + rank % 1 * (above - below)


def _look_up(keys: Indices, values: FloatArray, wanted: Indices) -> FloatArray:
    """Zero for what is not among the sorted keys."""
    position = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[position] == wanted, np.append(values, 0)[position], 0.0)
