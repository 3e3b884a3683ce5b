"""`sglasso fit`."""

import argparse
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from .._base.atomic import replacing
from .._base.errors import ConvergenceWarning
from .._data.samples import CORRELATIONS
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL
from . import joint, latent, writers
from .analysis import Default, Plan, analyse
from .console import Commands
from .picture import add_picture_options, check_picture_options, style_of
from .reading import Data, Layout, add_reading_options, file_of, read_data
from .summary import summary


def add_parser(commands: Commands) -> None:
    parser = commands.add_parser(
        "fit",
        help="estimate the network of a data file",
        description="Estimate the network of a data file and print a summary. With no penalty given, one is "
        "selected for prediction. To find which edges are real, pass --edge-tests.",
        epilog="example: sglasso fit returns.csv --standardize --output edges.csv --plot network.png",
    )
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="samples by variables: text, a workbook, Parquet, SPSS, Stata, NumPy, MatrixMarket; - for standard input",
    ).required = False  # `file_of` looks for it.
    add("--l12", type=float, metavar="X", help="the Structured Graphical Lasso's penalty")
    add("--l1", type=float, metavar="X", help="the graphical lasso's penalty")
    add("--edges", type=int, metavar="N", help="select the penalty that gives about N edges")
    add("--standardize", action="store_true", help="use correlations; advisable unless all units are alike")
    add("--covariance", action="store_true", help="FILE is a covariance matrix; with a penalty, --edges or --n-samples")
    add("--n-samples", type=int, metavar="N", help="how many samples the covariance is of, to select by EBIC")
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
        choices=CORRELATIONS,
        default="pearson",
        help="default: pearson; polychoric is for ordered categories",
    )
    add("--free-diagonal", action="store_true", help="do not penalise the diagonal")
    add("--penalty", choices=["l12", "l1", "both"], help="what to select (default: l12, if none is given)")
    add(
        "--criterion",
        choices=["cv", "ebic", "ebic_refit", "stars"],
        default=Default("cv"),
        help="how to select (default: cv)",
    )
    add(
        "--gamma",
        type=float,
        metavar="X",
        help="EBIC's gamma (default: 0.5); a lower one keeps more edges",
    )
    add("--cv", type=int, metavar="K", help="folds of consecutive rows (default: 5)")
    add("--groups", metavar="NAME", help="a column, such as the subject, whose equal rows stay in one fold or resample")
    add("--tol", type=float, default=DEFAULT_TOL, metavar="X", help="duality gap per variable (default: %(default)g)")
    add("--max-iter", type=int, default=DEFAULT_MAX_ITER, metavar="N", help="default: %(default)d")
    add("--threads", type=int, metavar="N", help="default: the usable cores")

    add = parser.add_argument_group("which edges are real").add_argument
    add("--edge-tests", action="store_true", help="test each pair; with no penalty, the graph is of those that pass")
    add("--fdr", type=float, metavar="X", help="the tests' false discovery rate (default: 0.05)")
    add("--heavy-tails", action="store_true", help="let the tests allow for heavy tails")
    add("--stability", action="store_true", help="count how often each edge comes back when the rows are resampled")
    add("--resamples", type=int, metavar="N", help="default: 1000")
    add("--resampling", choices=["bootstrap", "subsample", "block"], help="default: bootstrap; block for time series")
    add("--block-length", type=int, metavar="N", help="rows in a block (default: the root of their number)")
    add("--seed", type=int, default=0, metavar="N", help="of the resamples (default: 0)")

    joint.add_options(parser)
    latent.add_options(parser)
    add_picture_options(parser)
    add_reading_options(parser)


def _run(options: argparse.Namespace) -> None:
    joint.check_options(options)
    latent.settle_options(options)
    if options.by is not None:
        return _carry_out(options, partial(joint.analyse, options=options), joint, joint.summary)
    plan = Plan.of(options)
    if plan.shows_tests and options.output and options.output.suffix.lower() == ".npz":
        raise ValueError("an .npz file holds a fit, and the tests alone make none. Write .csv, or give a penalty.")
    analyser = latent.analyse if options.latent else analyse
    return _carry_out(options, partial(analyser, plan=plan, options=options), writers, summary)


def _carry_out(
    options: argparse.Namespace, analyse: Callable[[Data], Any], formats: ModuleType, summary: Callable[[Any], str]
) -> None:
    """`formats` has the writers for what `analyse` gives."""
    file, layout = file_of(options), Layout.from_options(options)
    targets = [
        (options.loadings, latent.LOADINGS_WRITERS),
        (options.output, formats.GRAPH_WRITERS),
        (options.plot, formats.PLOT_WRITERS),
    ]
    with ExitStack() as stack:
        # Opened first so that a bad path fails before the work, and moved into place only if all succeeds.
        outputs = [
            (writers.writer_for(target, kinds, file), stack.enter_context(replacing(target)))
            for target, kinds in targets
            if target is not None
        ]
        check_picture_options(options)
        data = read_data(file, layout)
        if options.plot:
            outputs[-1] = partial(outputs[-1][0], **style_of(options, data)), outputs[-1][1]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            analysis = analyse(latent.as_asked(data, options))
        # Resampling fits again, and so warns again.
        for warning in {str(warning.message): warning for warning in caught}.values():
            if not analysis.settled and issubclass(warning.category, ConvergenceWarning):
                raise ConvergenceWarning(str(warning.message))
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
        for write, stream in outputs:
            write(analysis, stream)
    print(summary(analysis))
