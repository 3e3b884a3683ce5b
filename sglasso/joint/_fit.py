"""`joint.fit`: from the samples of several groups to a solution."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.progress import progress_bar
from .._base.validation import FloatArray
from .._data.covariance import variances_of
from .._data.samples import Correlation, Missing, Recipe, Scaling, learn_scaling
from .._solving.fit import on_scale, source_of
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Penalty, Problem, Settings
from .._solving.units import HOPELESS_UNITS, warn_if_penalty_dwarfs, warn_of_mixed_units
from .._solving.zeros import Zeros
from ._driver import solve_jointly, warn_if_any_unconverged, without_edges
from ._groups import Groups, Tables, read_groups, warn_of_small_groups, warn_of_unlike_scales
from ._problem import Coupling, GraphWeights, JointProblem, Kind, naming_group
from ._solution import JointSolution
from ._solve import Stack
from ._variables import checked_starts


def fit(
    X: Tables,
    by: ArrayLike | Hashable | None = None,
    *,
    l12: float = 0.0,
    l1: ArrayLike = 0.0,
    coupling: float = 0.0,
    kind: Kind = "group",
    graph_weights: GraphWeights = "equal",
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
    time_limit: float | None = None,
    warm_start: JointSolution | Stack | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> JointSolution:
    """Estimate a sparse precision matrix for each group of samples, together.

    Each group is centred, and with `standardize` also scaled, by itself. Arguments not listed here are those of
    `sglasso.joint.solve` and those of `sglasso.fit`.

    Parameters
    ----------
    X
        Samples by variables: an array or a data frame. Or a dict or a list with such a table for each group, whose
        columns are matched by name.
    by
        For one table: a label for each row, or the name of the column that holds them. Numbers and dates put the
        graphs in rising order, ordered categories in their own, and other labels in that of their first rows.
    graph_weights
        How much each graph counts: "equal", by its number of "samples", or a positive number for each.
    progress
        Whether to show how many groups have their correlations. By default that is shown if it takes long.

    Returns
    -------
    JointSolution
        With each graph under its label.

    Examples
    --------
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 4, weight=0.4), 2000, seed=0)
    >>> solution = sglasso.joint.fit(X, ["patient", "control"] * 1000, l1=0.2, coupling=0.2, standardize=True)
    >>> solution.labels, solution.shared_edges
    (('patient', 'control'), [(0, 1), (1, 2), (2, 3)])
    """
    settings = Settings.checked(tol, max_iter, time_limit, "auto", n_threads)
    recipe = Recipe.checked(standardize, assume_centered, ddof, correlation, missing)
    groups = read_groups(X, by, kind, recipe, settings.n_threads)
    link = Coupling.checked(kind, coupling, graph_weights, len(groups.labels), groups.sizes)
    penalty = Penalty.checked(groups.p, l12, l1, penalize_diagonal, weights, zeros, groups.names)
    starts = checked_starts(warm_start, groups.labels, groups.p, groups.names)
    scalings = learn_scalings(groups, settings.n_threads)
    try:
        joint = JointProblem(_problems_of(groups, scalings, penalty, settings, progress), groups.labels, link)
    except TimeoutError:
        solution = unsolved_groups(groups, scalings, penalty, link, settings)
    else:
        variances = np.mean([problem.source.variances for problem in joint.problems], axis=0)
        warn_if_penalty_dwarfs(variances, penalty)
        if not penalty.is_nil:
            warn_of_mixed_units(variances, penalty, groups.names, least=HOPELESS_UNITS)
            warn_of_unlike_scales(joint)
        solution = solve_jointly(joint, settings, starts)
    warn_of_small_groups(groups, link)
    warn_if_any_unconverged(solution, settings)
    return on_scales(solution, recipe, scalings)


def learn_scalings(groups: Groups, n_threads: int, allow_constant: bool = False) -> list[Scaling]:
    scalings = []
    for label, samples in zip(groups.labels, groups.samples, strict=True):
        with naming_group(label):
            scalings.append(learn_scaling(samples.complete_rows(), allow_constant=allow_constant, n_threads=n_threads))
    return scalings


def variances_by_group(groups: Groups, scalings: Sequence[Scaling]) -> list[FloatArray]:
    return [variances_of(each.complete_rows(), scalings[k]) for k, each in enumerate(groups.samples)]


def unsolved_groups(
    groups: Groups, scalings: Sequence[Scaling], penalty: Penalty, coupling: Coupling, settings: Settings
) -> JointSolution:
    """For when the time ran out before the covariances were known."""
    return without_edges(variances_by_group(groups, scalings), penalty, groups.names, groups.labels, coupling, settings)


def on_scales(solution: JointSolution, recipe: Recipe, scalings: Sequence[Scaling]) -> JointSolution:
    graphs = tuple(on_scale(graph, recipe, scaling) for graph, scaling in zip(solution, scalings, strict=True))
    return replace(solution, graphs=graphs)


def _problems_of(
    groups: Groups, scalings: list[Scaling], penalty: Penalty, settings: Settings, progress: bool | None
) -> list[Problem]:
    problems = []
    with progress_bar("correlations", "groups", progress, len(groups.labels)) as bar:
        for label, samples, scaling in zip(groups.labels, groups.samples, scalings, strict=True):
            with naming_group(label):
                source = source_of(samples.complete_rows(), scaling, penalty, settings)
            problems.append(Problem(source, penalty, groups.names))
            bar.update()
    return problems
