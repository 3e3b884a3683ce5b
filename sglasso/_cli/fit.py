"""`sglasso fit`."""

import argparse
import warnings
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .._base.atomic import replacing
from .._base.errors import ConvergenceWarning
from .._base.validation import FloatArray
from .._data.frame import Frame
from .._data.samples import Missing, usable_rows
from .._selection.select import select
from .._solving.fit import fit
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL
from .._solving.solution import Solution, node_labels
from .._solving.solve import solve
from . import writers
from .console import Commands, printable, tell
from .reading import Layout, add_reading_options, read_data


def add_parser(commands: Commands) -> None:
    parser = commands.add_parser(
        "fit",
        help="estimate the network of a data file",
        description="Estimate the network of a data file and print a summary. With no penalty given, one is "
        "selected from the data.",
        epilog="example: sglasso fit returns.csv --standardize --output edges.csv --plot network.png",
    )
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="samples by variables: text, a workbook, Parquet, .npy or .npz, compressed or not; - for standard input",
    )
    add("--l12", type=float, metavar="X", help="the Structured Graphical Lasso's penalty")
    add("--l1", type=float, metavar="X", help="the graphical lasso's penalty")
    add("--standardize", action="store_true", help="use correlations; advisable unless all units are alike")
    add("--covariance", action="store_true", help="FILE is a covariance matrix; needs --l12 or --l1")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write edges (.csv), .graphml or the solution (.npz)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the network (.png, .svg or .pdf)")

    add = parser.add_argument_group("estimation").add_argument
    add(
        "--missing",
        choices=["error", "complete", "pairwise"],
        default="error",
        help="how to treat missing cells",
    )
    add(
        "--correlation",
        choices=["pearson", "spearman", "kendall"],
        default="pearson",
        help="default: pearson",
    )
    add("--free-diagonal", action="store_true", help="do not penalise the diagonal")
    add("--penalty", choices=["l12", "l1", "both"], help="what to select (default: l12, if none is given)")
    add("--criterion", choices=["cv", "ebic", "stars"], default="cv", help="how to select (default: cv)")
    add("--cv", type=int, metavar="K", help="folds of consecutive rows (default: 5)")
    add("--tol", type=float, default=DEFAULT_TOL, metavar="X", help="gap per variable (default: %(default)g)")
    add("--max-iter", type=int, default=DEFAULT_MAX_ITER, metavar="N", help="default: %(default)d")
    add("--threads", type=int, metavar="N", help="default: the usable cores")

    add_reading_options(parser)


def _run(options: argparse.Namespace) -> None:
    targets = [(options.output, writers.SOLUTION_WRITERS), (options.plot, writers.PLOT_WRITERS)]
    with ExitStack() as stack:
        # Opened first so that a bad path fails before the work, and moved into place only if all succeeds.
        outputs = [
            (writers.writer_for(file, kinds, options.file), stack.enter_context(replacing(file)))
            for file, kinds in targets
            if file is not None
        ]
        if options.plot:
            from .. import plot  # noqa: F401
        data = read_data(options.file, Layout.from_options(options)).matrix
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            solution, origin, settled = _estimate(data, options)
        for warning in caught:
            if not settled and issubclass(warning.category, ConvergenceWarning):
                raise ConvergenceWarning(str(warning.message))
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
        for write, stream in outputs:
            write(solution, stream)
    print(_summary(solution, None if options.covariance else len(data), origin))


def _estimate(data: FloatArray | Frame, options: argparse.Namespace) -> tuple[Solution, str, bool]:
    """The solution, where its penalty came from, and whether everything that it rests on converged."""
    common = {
        "penalize_diagonal": not options.free_diagonal,
        "tol": options.tol,
        "max_iter": options.max_iter,
        "n_threads": options.threads,
    }
    given = {name: value for name in ("l12", "l1") if (value := getattr(options, name)) is not None}
    selecting = not given or options.penalty is not None
    if not selecting and (options.cv is not None or options.criterion != "cv"):
        raise ValueError("--cv and --criterion apply only when a penalty is selected, but one was given")
    if options.covariance:
        if selecting or options.missing != "error" or options.correlation != "pearson":
            raise ValueError("--covariance needs --l12 or --l1: selection, --missing and --correlation need samples")
        solution = solve(_correlations(data) if options.standardize else data, **given, **common)
        return solution, "given", solution.converged

    common.update(standardize=options.standardize, correlation=options.correlation, missing=options.missing)
    n = _count_usable_rows(data, options.missing)
    if n < len(data):
        reason = "have missing cells" if options.missing == "complete" else "are empty"
        tell(f"left out {len(data) - n:,} of {len(data):,} rows, which {reason}")
    if not selecting:
        solution = fit(data, **given, **common)
        return solution, "given", solution.converged
    folds = min(5, max(n, 2)) if options.cv is None else options.cv
    chosen = select(data, penalty=options.penalty or "l12", criterion=options.criterion, cv=folds, **given, **common)
    how = f"{folds}-fold cross-validation" if options.criterion == "cv" else options.criterion
    settled = chosen.solution.converged and bool(chosen.table["converged"][chosen.index])
    return chosen.solution, f"selected by {how}", settled


def _count_usable_rows(data: FloatArray | Frame, missing: Missing) -> int:
    return len(data) if missing == "error" else int(usable_rows(np.asarray(data), missing).sum())


def _correlations(covariance: FloatArray | Frame) -> FloatArray | Frame:
    values = np.asarray(covariance, dtype=float)
    if values.shape[0] != values.shape[1] or not (values.diagonal() > 0).all():
        raise ValueError("--covariance with --standardize needs a square matrix with a positive diagonal")
    roots = np.sqrt(values.diagonal())
    values = values / np.outer(roots, roots)
    return Frame(values, covariance.columns, covariance.index) if isinstance(covariance, Frame) else values


def _summary(solution: Solution, n: int | None, origin: str) -> str:
    links = Counter(node for edge in solution.edges for node in edge)
    ranked = sorted((node for node in node_labels(solution) if node in links), key=lambda node: -links[node])
    lines = {
        "size": f"{solution.p:,} variables" + ("" if n is None else f", {n:,} samples"),
        "scale": solution.scale,
        "penalty": f"l12 = {solution.l12:.6g}, l1 = {solution.l1:.6g} ({origin})",
        "edges": f"{solution.n_edges:,} of {solution.p * (solution.p - 1) // 2:,} pairs",
        "gap": f"{solution.gap:.2g} ({solution.status})",
        "best connected": ", ".join(f"{printable(node)} ({links[node]})" for node in ranked[:5]) or "none",
    }
    return "\n".join(f"{name:<16}{value}" for name, value in lines.items())
