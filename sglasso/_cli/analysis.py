"""What `sglasso fit` computes: a fit at a given or selected penalty, edge tests, and stability."""

import argparse
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.validation import FloatArray, Names, Table, integer, is_sparse
from .._data.frame import Frame
from .._data.samples import usable_rows
from .._inference.edge_tests import EdgeTests, edge_tests
from .._inference.stability import EdgeStability, edge_stability
from .._selection.select import INFORMATION_CRITERIA, select
from .._solving.fit import fit
from .._solving.problem import Penalty
from .._solving.solution import Solution
from .._solving.solve import solve
from .._solving.units import warn_if_penalty_dwarfs
from ..latent import LatentSolution
from .console import tell
from .reading import Data


class Default(str):
    """An option's default, which can be told from the same word typed."""


@dataclass(frozen=True)
class Plan:
    """What the options ask for, checked before the file is read."""

    given: dict[str, float]
    # The penalty to select and how, or None if none is selected. With --edges, the criterion is "n_edges".
    tuned: str | None
    criterion: str | None
    tests: bool
    stability: bool
    # Whether the graph is of the pairs that pass the tests, rather than of a fit.
    shows_tests: bool

    @classmethod
    def of(cls, options: argparse.Namespace) -> "Plan":
        given = {name: value for name in ("l12", "l1") if (value := getattr(options, name)) is not None}
        tests = options.edge_tests or options.heavy_tails or options.fdr is not None
        stability = options.stability or {options.resamples, options.resampling, options.block_length} != {None}
        says_how = {options.cv, options.groups, options.edges} != {None} or not isinstance(options.criterion, Default)
        asks_for_a_fit = bool(given or options.penalty or says_how) or options.gamma is not None
        tuned, criterion = options.penalty or "l12", str(options.criterion)
        if isinstance(options.criterion, Default) and (options.covariance or options.gamma is not None):
            criterion = "ebic"
        if options.edges is not None:
            criterion = "n_edges"
        plan = cls(given, tuned, criterion, tests, stability, shows_tests=tests and not asks_for_a_fit)
        if given and not options.penalty:
            has_idle_groups = options.groups is not None and not stability
            if {options.cv, options.gamma, options.edges} != {None} or has_idle_groups or options.criterion != "cv":
                raise ValueError(
                    "--edges, --criterion, --gamma, --cv and, without --stability, --groups apply only when a penalty "
                    "is selected, but one was given"
                )
            plan = replace(plan, tuned=None, criterion=None)
        elif stability and not (given or options.penalty or says_how):
            # As in `edge_stability`. At cross-validation's small penalty, nearly every edge comes back.
            plan = replace(plan, tuned="l1", criterion="ebic")
        elif plan.shows_tests:
            plan = replace(plan, tuned=None, criterion=None)
        plan._check(options)
        return plan

    def _check(self, options: argparse.Namespace) -> None:
        if self.criterion == "n_edges":
            has_idle_groups = options.groups is not None and not self.stability
            if {options.cv, options.gamma} != {None} or has_idle_groups or not isinstance(options.criterion, Default):
                raise ValueError("--edges decides the penalty. Leave out --criterion, --gamma, --cv and --groups.")
        elif options.gamma is not None and self.criterion not in INFORMATION_CRITERIA:
            raise ValueError(f"--gamma is for EBIC, not for --criterion {self.criterion}")
        if options.resamples is not None:
            integer(options.resamples, "n_resamples", least=2)
        if self.tests and options.missing == "pairwise":
            raise ValueError("--edge-tests needs whole rows. Pass --missing complete.")
        if not options.covariance:
            if options.n_samples is not None:
                raise ValueError("--n-samples is for a covariance matrix. Pass --covariance, or leave it out.")
        elif self.tests or self.stability or (options.missing, options.correlation) != ("error", "pearson"):
            raise ValueError("--edge-tests, --stability, --missing and --correlation need samples, not --covariance")
        elif self.criterion not in (None, "n_edges") and (
            options.n_samples is None or self.criterion not in INFORMATION_CRITERIA or options.cv is not None
        ):
            raise ValueError(
                "--covariance needs --l12 or --l1, or --edges, or else --n-samples to select by EBIC. Other criteria "
                "need samples."
            )


@dataclass(frozen=True)
class Analysis:
    plan: Plan
    n_samples: int | None
    # None if only the tests were asked for.
    solution: Solution | None = None
    # Where its penalty came from, and whether everything that it rests on converged.
    origin: str = "given"
    settled: bool = True
    tests: EdgeTests | None = None
    stability: EdgeStability | None = None
    # With --latent, the fit whose graph `solution` is.
    factors: LatentSolution | None = None

    @property
    def graph(self) -> Solution | EdgeTests:
        graph = self.tests if self.plan.shows_tests else self.solution
        assert graph is not None
        return graph

    @property
    def labels(self) -> Names:
        return self.graph.names or tuple(range(self.graph.p))

    @cached_property
    def edges(self) -> Table:
        """A row for each edge of `graph`, with its ends as indices `i` and `j` and as names."""
        graph = self.graph
        tested = self.tests.table(graph) if self.tests else {}
        if isinstance(graph, Solution):
            table = graph.table()
        else:
            table = {name: tested[name] for name in ("i", "j", "source", "target", "partial_correlation", "precision")}
        if tested:
            table["estimate"] = tested["partial_correlation"]
            table |= {name: tested[name] for name in ("lower", "upper", "p_value", "passes")}
        if self.stability:
            resampled = self.stability.table(graph)
            table["frequency"] = resampled["frequency"]
            table |= {f"resampled_{name}": resampled[name] for name in ("lower", "upper")}
        elif self.plan.stability and not graph.n_edges:
            table |= {name: np.empty(0) for name in ("frequency", "resampled_lower", "resampled_upper")}
        return table


def analyse(data: Data, plan: Plan, options: argparse.Namespace) -> Analysis:
    settings = {
        "penalize_diagonal": not options.free_diagonal,
        "tol": options.tol,
        "max_iter": options.max_iter,
        "n_threads": options.threads,
    }
    if options.covariance:
        return _of_covariance(data.matrix, plan, options, settings)
    X, n = data.matrix, np.shape(data.matrix)[0]
    analysis = Analysis(plan, n)
    settings.update(standardize=options.standardize, correlation=options.correlation, missing=options.missing)
    may_have_gaps = options.missing != "error" and not is_sparse(X)
    if may_have_gaps and (n := int(usable_rows(np.asarray(X), options.missing).sum())) < len(X):
        reason = "have missing cells" if options.missing == "complete" else "are empty"
        tell(f"left out {len(X) - n:,} of {len(X):,} rows, which {reason}")
    resampling = options.resampling or (None if options.block_length is None else "block")
    if data.groups and plan.tests:
        tell("warning: --groups does not guide the tests, which take the rows as independent.")
    if data.groups and resampling == "block":
        tell("warning: --groups does not guide the resamples, which are blocks of consecutive rows.")

    # The tests come first: a fit's error on missing cells would advise pairwise deletion, which they refuse.
    if plan.tests:
        tests = edge_tests(
            X,
            noise="fourth_moments" if options.heavy_tails else "gaussian",
            normal_scores=options.correlation != "pearson",
            missing=options.missing,
            n_threads=options.threads,
            **_those_given(fdr=options.fdr),
        )
        analysis = replace(analysis, tests=tests)
    if plan.tuned:
        folds = min(5, max(len(set(data.groups)) if data.groups else n, 2)) if options.cv is None else options.cv
        groups = data.groups if options.edges is None else None
        analysis = _selected(analysis, X, options, cv=folds, groups=groups, **settings)
    elif plan.given:
        analysis = _with_fit(analysis, fit(X, **plan.given, **settings))  # type: ignore[arg-type]
    if plan.stability and analysis.solution and not analysis.solution.n_edges:
        tell("warning: the fit has no edge, so nothing is resampled. Pass --edges N for a graph of about N edges.")
    elif plan.stability and analysis.solution and analysis.settled:
        own = _those_given(n_resamples=options.resamples, resampling=resampling, block_length=options.block_length)
        own["groups"] = None if resampling == "block" else data.groups or None
        l12, l1 = analysis.solution.l12, analysis.solution.l1
        analysis = replace(analysis, stability=edge_stability(X, l12=l12, l1=l1, seed=options.seed, **own, **settings))
    return analysis


def _of_covariance(S: FloatArray | Frame, plan: Plan, options: argparse.Namespace, settings: dict) -> Analysis:
    analysis, n = Analysis(plan, options.n_samples), options.n_samples
    if plan.tuned:
        settings = {**settings, "standardize": options.standardize}
        return _selected(analysis, S, options, covariance=True, n_samples=n, **settings)
    S = _correlations(S) if options.standardize else S
    solution = solve(S, **plan.given, **settings)  # type: ignore[arg-type]
    warn_if_penalty_dwarfs(np.asarray(S).diagonal(), Penalty(solution.l12, solution.l1, solution.penalize_diagonal))
    return _with_fit(analysis, solution)


def _with_fit(analysis: Analysis, solution: Solution) -> Analysis:
    return replace(analysis, solution=solution, settled=solution.converged)


def _selected(analysis: Analysis, X: FloatArray | Frame, options: argparse.Namespace, **arguments: object) -> Analysis:
    plan = analysis.plan
    if options.edges is None:
        arguments |= _those_given(criterion=plan.criterion, gamma=options.gamma)
        how = f"by {arguments['cv']}-fold cross-validation" if plan.criterion == "cv" else f"by {plan.criterion}"
    else:
        arguments["n_edges"], how = options.edges, f"for {options.edges:,} edges"
    chosen = select(X, penalty=plan.tuned, **plan.given, **arguments)  # type: ignore[arg-type]
    settled = chosen.solution.converged and bool(chosen.table["converged"][chosen.index])
    return replace(analysis, solution=chosen.solution, origin=f"selected {how}", settled=settled)


def _those_given(**arguments: object) -> dict:
    """The others keep the library's defaults."""
    return {name: value for name, value in arguments.items() if value is not None}


def _correlations(covariance: FloatArray | Frame) -> FloatArray | Frame:
    values = np.asarray(covariance, dtype=float)
    if values.shape[0] != values.shape[1] or not (values.diagonal() > 0).all():
        raise ValueError("--covariance with --standardize needs a square matrix with a positive diagonal")
    roots = np.sqrt(values.diagonal())
    values = values / np.outer(roots, roots)
    return Frame(values, covariance.columns, covariance.index) if isinstance(covariance, Frame) else values
