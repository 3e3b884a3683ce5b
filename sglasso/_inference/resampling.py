"""Resamples of the rows, and the edges of the fit to each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from .._base import validation as check
from .._base.errors import NoSolutionError
from .._base.validation import FloatArray
from .._data.covariance import covariance_of
from .._data.samples import Indices, Mask, Samples, Scaling, learn_scaling
from .._data.sources import DenseSource, Source
from .._selection.degenerate_columns import restricted_to
from .._solving.batch import solve_stack
from .._solving.driver import solve_problem
from .._solving.fit import source_of
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import edge_arrays

Resampling: TypeAlias = Literal["bootstrap", "subsample", "block"]
Draw: TypeAlias = Callable[[np.random.Generator], Indices]

# Up to this many variables, resamples are solved as a stack, so many at a time.
LARGEST_STACKED, STACK_HEIGHT = 60, 16
# Of rows, or of groups.
LEAST_UNITS = 4


class FittedEdges(NamedTuple):
    """The edges of one resample's fit."""

    keys: Indices  # as in Graph
    partial_correlations: FloatArray


class RowSampler(NamedTuple):
    draw: Draw
    bundles: Indices | None  # for each row, a number that it shares with the rows that are drawn with it


def row_sampler(resampling: str, block_length: int | None, n: int, groups: Indices | None = None) -> RowSampler:
    """`groups` numbers each row's group from 0."""
    check.choice(resampling, "resampling", get_args(Resampling))
    if n < LEAST_UNITS:
        raise ValueError(f"Resampling needs at least {LEAST_UNITS} samples, but X has {n} that can be used")
    if block_length is not None and resampling != "block":
        raise ValueError("block_length applies only to resampling='block'")
    if groups is not None:
        return _group_sampler(resampling, groups)
    if resampling == "bootstrap":
        return RowSampler(lambda rng: rng.integers(n, size=n), None)
    if resampling == "subsample":
        # A half varies about the whole as much as the whole does about the truth, so percentiles need no rescaling.
        return RowSampler(lambda rng: rng.permutation(n)[: n // 2], None)
    length = round(math.sqrt(n)) if block_length is None else check.integer(block_length, "block_length")
    if 2 * length > n:
        raise ValueError(f"block_length must be at most half of the {n} samples, not {length}")

    def draw_blocks(rng: np.random.Generator) -> Indices:
        # Blocks wrap around the end, so that every row is equally likely.
        return (rng.integers(n, size=(-(-n // length), 1)) + np.arange(length)).ravel()[:n] % n

    return RowSampler(draw_blocks, np.arange(n) // length)


def _group_sampler(resampling: str, groups: Indices) -> RowSampler:
    if resampling == "block":
        raise ValueError(
            "groups are drawn whole, and blocks would cut them. Use resampling='bootstrap' or 'subsample'."
        )
    members = np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])
    if len(members) < LEAST_UNITS:
        raise ValueError(
            f"Resampling needs at least {LEAST_UNITS} groups, but there are {len(members)} that can be used"
        )
    draw_groups = row_sampler(resampling, None, len(members)).draw
    return RowSampler(lambda rng: np.concatenate([members[group] for group in draw_groups(rng)]), groups)


def fit_resamples(
    samples: Samples, draw: Draw, seeds: Sequence[np.random.SeedSequence], penalty: Penalty, settings: Settings
) -> list[FittedEdges | None]:
    """On this thread. A resample with no solution, or whose solve does not converge, gives None."""
    p, settings = samples.values.shape[1], replace(settings, n_threads=1)
    fits: list[FittedEdges | None] = []
    stack, whole = [], learn_scaling(samples, allow_constant=True)
    for seed in seeds:
        rows = samples.rows(draw(np.random.default_rng(seed)))
        # A column that these rows say nothing of gets no edge.
        kept = (rows.column_counts() >= rows.recipe.least_rows) & ~rows.constant_columns()
        if not kept.any():
            fits.append(FittedEdges(np.empty(0, np.intp), np.empty(0)))
        elif kept.all() and p <= LARGEST_STACKED:
            stack.append(_covariance(rows, whole))
        else:
            fits.append(_fit_alone(rows.columns(kept), kept, restricted_to(penalty, kept), settings))
    return fits + (_fit_stack(np.array(stack), penalty, settings) if stack else [])


def _covariance(rows: Samples, whole: Scaling) -> FloatArray:
    """What `fit` would solve for. Learning the rows' own scaling would take longer than all the rest."""
    recipe = rows.recipe
    if rows.has_gaps or recipe.uses_ranks:  # Then each pair is centred and scaled anew.
        return covariance_of(rows, whole, allow_unseen_pairs=True)
    centred = whole if recipe.assume_centered else replace(whole, mean=rows.values.mean(axis=0))
    S = covariance_of(replace(rows, recipe=replace(recipe, standardize=False)), centred)
    return S / np.sqrt(np.outer(S.diagonal(), S.diagonal())) if recipe.standardize else S


def _fit_stack(stack: FloatArray, penalty: Penalty, settings: Settings) -> list[FittedEdges | None]:
    m, p, _ = stack.shape
    l1 = 0.0 if isinstance(penalty.l1, np.ndarray) else penalty.l1
    batch = solve_stack(stack, np.full(m, penalty.l12), np.full(m, l1), penalty, settings)

    def edges(precision: FloatArray) -> FittedEdges:
        rows, columns = np.nonzero(np.triu(precision, 1))
        roots = np.sqrt(precision.diagonal())
        return FittedEdges(rows * p + columns, -precision[rows, columns] / (roots[rows] * roots[columns]))

    return [edges(matrix) if good else None for matrix, good in zip(batch.precision, batch.converged, strict=True)]


def _fit_alone(samples: Samples, kept: Mask, penalty: Penalty, settings: Settings) -> FittedEdges | None:
    scaling, index = learn_scaling(samples), np.flatnonzero(kept)
    if samples.has_gaps:
        source: Source = DenseSource(covariance_of(samples, scaling, allow_unseen_pairs=True))
    else:
        source = source_of(samples, scaling, penalty, settings)
    try:
        solution = solve_problem(Problem(source, penalty), settings)
    except NoSolutionError:
        return None
    rows, columns, _, partial_correlations = edge_arrays(solution)
    return FittedEdges(index[rows] * len(kept) + index[columns], partial_correlations) if solution.converged else None
