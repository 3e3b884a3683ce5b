"""`sglasso fit`."""

import argparse
import warnings
from contextlib import ExitStack
from pathlib import Path

from .._base.atomic import replacing
from .._base.errors import ConvergenceWarning
from .._data.samples import CORRELATIONS
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL
from . import writers
from .analysis import Default, Plan, analyse
from .console import Commands
from .reading import Layout, add_reading_options, read_data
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
        help="samples by variables: text, a workbook, Parquet, .npy or .npz, compressed or not; - for standard input",
    )
    add("--l12", type=float, metavar="X", help="the Structured Graphical Lasso's penalty")
    add("--l1", type=float, metavar="X", help="the graphical lasso's penalty")
    add("--standardize", action="store_true", help="use correlations; advisable unless all units are alike")
    add("--covariance", action="store_true", help="FILE is a covariance matrix; needs a penalty or --n-samples")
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
    add("--criterion", choices=["cv", "ebic", "stars"], default=Default("cv"), help="how to select (default: cv)")
    add("--cv", type=int, metavar="K", help="folds of consecutive rows (default: 5)")
    add("--groups", metavar="NAME", help="a column, such as the subject, whose equal rows stay in one fold")
    add("--tol", type=float, default=DEFAULT_TOL, metavar="X", help="gap per variable (default: %(default)g)")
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

    add_reading_options(parser)


def _run(options: argparse.Namespace) -> None:
    plan, layout = Plan.of(options), Layout.from_options(options)
    if plan.shows_tests and options.output and options.output.suffix.lower() == ".npz":
        raise ValueError("an .npz file holds a fit, and the tests alone make none. Write .csv, or give a penalty.")
    targets = [(options.output, writers.GRAPH_WRITERS), (options.plot, writers.PLOT_WRITERS)]
    with ExitStack() as stack:
        # Opened first so that a bad path fails before the work, and moved into place only if all succeeds.
        outputs = [
            (writers.writer_for(file, kinds, options.file), stack.enter_context(replacing(file)))
            for file, kinds in targets
            if file is not None
        ]
        if options.plot:
            from .. import plot  # noqa: F401
        data = read_data(options.file, layout)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            analysis = analyse(data, plan, options)
        # Resampling fits again, and so warns again.
        for warning in {str(warning.message): warning for warning in caught}.values():
            if not analysis.settled and issubclass(warning.category, ConvergenceWarning):
                raise ConvergenceWarning(str(warning.message))
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
        for write, stream in outputs:
            write(analysis, stream)
    print(summary(analysis))
