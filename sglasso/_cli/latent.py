"""The options of `sglasso fit` for hidden factors and for counts."""

import argparse
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import latent
from .._base.validation import FloatArray
from .._data.compositions import log_ratios
from .._data.frame import Frame
from .._data.samples import Recipe, usable_rows
from .._selection.data import read_covariance_of
from .analysis import Analysis, Default, Plan
from .console import tell
from .reading import Data
from .writers import Writer, write_table


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("hidden factors and counts").add_argument
    add(
        "--latent",
        action="store_true",
        help="estimate the graph given hidden factors; penalties not given are selected",
    )
    add("--trace", type=float, metavar="X", help="the penalty on the factors")
    add("--rank", type=int, metavar="K", help="in place of --trace, the number of factors")
    add("--loadings", type=Path, metavar="FILE", help="write the factors' loadings (.csv)")
    add(
        "--log-ratios", action="store_true", help="FILE has counts or relative abundances; use their centred log-ratios"
    )
    add("--pseudocount", type=float, metavar="X", help="added first (default: the least positive cell, if any is zero)")


def settle_options(options: argparse.Namespace) -> None:
    """Each option implies the flag that it belongs to."""
    is_limited = {options.trace, options.rank} != {None}
    options.latent |= is_limited or options.loadings is not None
    options.log_ratios |= options.pseudocount is not None
    if options.log_ratios and options.covariance:
        raise ValueError("--log-ratios needs counts, not --covariance")
    if options.latent and options.edges is not None:
        raise ValueError("--edges does not go with --latent, which has two penalties to select")
    is_given = {options.l12, options.l1} != {None}
    if options.latent and options.covariance and not (is_limited and is_given and options.penalty is None):
        raise ValueError(
            "--latent selects only from samples. With --covariance, pass --l12 or --l1, and --trace or --rank."
        )
    if options.latent and is_given and not is_limited:
        # The graph's penalty is held, and there is still a selection for --criterion to guide.
        options.penalty = options.penalty or ("l1" if options.l12 is None else "l12")
    selects = options.latent and (options.penalty or not is_given)
    if selects and isinstance(options.criterion, Default) and {options.cv, options.groups} == {None}:
        options.criterion = "ebic_refit"


def as_asked(data: Data, options: argparse.Namespace) -> Data:
    """The data, or their log-ratios."""
    if not options.log_ratios:
        return data
    ratios = log_ratios(data.matrix, pseudocount=options.pseudocount)
    return data._replace(matrix=ratios if isinstance(data.matrix, Frame) else ratios.values)


def analyse(data: Data, plan: Plan, options: argparse.Namespace) -> Analysis:
    if plan.tests or plan.stability:
        raise ValueError("--edge-tests and --stability take no hidden factors into account. Leave out --latent.")
    X, arguments = data.matrix, _arguments(plan, options)
    if options.covariance:
        result = latent.solve(_correlations(X) if options.standardize else X, **arguments)
        return Analysis(plan, options.n_samples, result.solution, settled=result.converged, factors=result)
    arguments |= {"standardize": options.standardize, "correlation": options.correlation, "missing": options.missing}
    n = n_usable = np.shape(X)[0]
    if options.missing == "complete" and (n_usable := int(usable_rows(np.asarray(X), "complete").sum())) < n:
        tell(f"left out {n - n_usable:,} of {n:,} rows, which have missing cells")
    if not plan.tuned:
        result = latent.fit(X, **arguments)
        return Analysis(plan, n, result.solution, settled=result.converged, factors=result)

    folds = min(5, max(len(set(data.groups)) if data.groups else n_usable, 2)) if options.cv is None else options.cv
    arguments |= {"penalty": plan.tuned, "criterion": plan.criterion, "cv": folds, "groups": data.groups}
    chosen = latent.select(X, **arguments)
    how = f"{folds}-fold cross-validation" if plan.criterion == "cv" else plan.criterion
    settled = chosen.fit.converged and bool(chosen.table["converged"][chosen.index])
    return Analysis(plan, n, chosen.solution, f"selected by {how}", settled, factors=chosen.fit)


def _arguments(plan: Plan, options: argparse.Namespace) -> dict[str, Any]:
    names = ("trace", "rank", "gamma", "tol", "max_iter")
    given = {name: value for name, value in vars(options).items() if name in names and value is not None}
    return plan.given | given | {"penalize_diagonal": not options.free_diagonal, "n_threads": options.threads}


def _correlations(S: FloatArray | Frame) -> FloatArray | Frame:
    values = read_covariance_of(S, 2, Recipe(True, False, 0, "pearson", "error")).values
    return Frame(values, S.columns, S.columns) if isinstance(S, Frame) else values


def _write_loadings(analysis: Analysis, stream: BinaryIO) -> None:
    assert analysis.factors is not None
    loadings = analysis.factors.loadings
    names = np.fromiter(loadings.index, object)
    write_table({"name": names} | dict(zip(map(str, loadings.columns), loadings.values.T, strict=True)), stream)


LOADINGS_WRITERS: dict[str, Writer[Analysis]] = {".csv": _write_loadings}
