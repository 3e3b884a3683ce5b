"""What `select` chooses by: samples or a covariance, less the columns that must not steer the choice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.labels import aligned
from .._base.validation import FloatArray, Names
from .._data.effective_rows import effective_rows
from .._data.samples import Mask, Recipe, Samples, Scaling, learn_scaling
from .._data.sources import DenseSource
from .._solving.fit import on_scale, source_of
from .._solving.problem import Penalty, Problem, Settings, check_variances
from .._solving.solution import Solution
from .degenerate_columns import DegenerateColumns, copies_in_samples, find_copies, restricted_to


@dataclass(frozen=True, eq=False)
class Covariance:
    """An S that is given in place of its n samples, already standardised if the recipe says so."""

    values: FloatArray
    names: Names | None
    recipe: Recipe
    scaling: Scaling
    n: int


def read_covariance_of(X: ArrayLike, n_samples: int | None, recipe: Recipe) -> Samples | Covariance:
    if n_samples is None:
        raise ValueError("covariance=True needs n_samples, the number of rows that the covariance came from")
    n = check.integer(n_samples, "n_samples", least=2)
    if replace(recipe, standardize=False) != Recipe(False, False, 0, "pearson", "error"):
        raise ValueError("assume_centered, ddof, correlation and missing apply to samples, not with covariance=True")
    S = check.symmetric_matrix(aligned(X, "X"), "X")
    check.require_non_negative(S.diagonal(), "diag(X)")
    sd = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1))
    given = Covariance(S, check.column_names(X), replace(recipe, standardize=False), Scaling(np.zeros(len(S)), sd), n)
    return standardized(given) if recipe.standardize else given


def standardized(given: Samples | Covariance) -> Samples | Covariance:
    recipe = replace(given.recipe, standardize=True)
    if isinstance(given, Samples):
        return replace(given, recipe=recipe)
    sd = np.asarray(given.scaling.sd)
    return replace(given, values=given.values / np.outer(sd, sd), recipe=recipe)


@dataclass(frozen=True, eq=False)
class SelectionData:
    whole: Problem  # of the final fit
    degenerate: DegenerateColumns
    kept: Mask  # the other columns, which take part in the choice
    problem: Problem  # of those columns
    n: float  # the effective number of rows
    samples: Samples | None  # behind `problem`, unless a covariance was given
    usable: Mask  # which rows of X those are
    on_scale: Callable[[Solution], Solution]


def prepare(given: Samples | Covariance, penalty: Penalty, settings: Settings, left_out: Mask) -> SelectionData:
    """The columns `left_out` take no part either. It raises TimeoutError at the deadline."""
    if isinstance(given, Covariance):
        return _prepare_covariance(given, penalty, settings, left_out)
    samples = given.complete_rows()
    whole, scaling = whole_problem(samples, penalty, settings)
    degenerate = DegenerateColumns(
        samples.constant_columns(), copies_in_samples(samples, whole.source, settings.deadline)
    )
    kept = degenerate.others & ~left_out
    usable, problem = given.usable_rows(), whole
    if not kept.all():
        narrowed = given.columns(kept)
        usable &= narrowed.usable_rows()
        samples = narrowed.rows(usable)
        problem, _ = _problem_of(samples, restricted_to(penalty, kept), settings)
    labelled = partial(on_scale, recipe=given.recipe, scaling=scaling)
    return SelectionData(whole, degenerate, kept, problem, effective_rows(samples), samples, usable, labelled)


def whole_problem(given: Samples | Covariance, penalty: Penalty, settings: Settings) -> tuple[Problem, Scaling]:
    """That of the final fit. It raises TimeoutError at the deadline."""
    if isinstance(given, Covariance):
        whole, scaling = Problem(DenseSource(given.values), penalty, given.names), given.scaling
    else:
        whole, scaling = _problem_of(given.complete_rows(), penalty, settings)
    if not penalty.penalize_diagonal:
        check_variances(whole.source.variances, penalty, whole.names)
    return whole, scaling


def _problem_of(samples: Samples, penalty: Penalty, settings: Settings) -> tuple[Problem, Scaling]:
    """The problem that `fit` solves, except that a constant column has a variance of zero on every scale."""
    scaling = learn_scaling(samples, allow_constant=True)
    source = source_of(samples, scaling, penalty, settings, is_for_many=True)
    if isinstance(source, DenseSource):
        constant = samples.constant_columns()
        source.matrix[constant, :] = source.matrix[:, constant] = 0
    return Problem(source, penalty, samples.names), scaling


def _prepare_covariance(given: Covariance, penalty: Penalty, settings: Settings, left_out: Mask) -> SelectionData:
    whole, _ = whole_problem(given, penalty, settings)
    problem, variances = whole, whole.source.variances
    originals = find_copies(whole.source, np.full(len(variances), given.n), settings.deadline)
    degenerate = DegenerateColumns(variances == 0, originals)
    kept = degenerate.others & ~left_out
    if not kept.all():
        names = given.names and tuple(compress(given.names, kept))
        problem = Problem(DenseSource(whole.source.block(np.flatnonzero(kept))), restricted_to(penalty, kept), names)
    labelled = partial(on_scale, recipe=given.recipe, scaling=given.scaling)
    return SelectionData(whole, degenerate, kept, problem, given.n, None, np.ones(0, dtype=bool), labelled)
