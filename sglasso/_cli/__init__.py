"""The `sglasso` command: its subcommands, and how errors become one line and an exit code."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from importlib import metadata
from typing import NoReturn

from .._base.config import show_config
from .._base.errors import ConvergenceWarning
from . import fit, sweep
from .console import Exit, tell

_EXIT_CODES = """exit codes:
  0  success
  1  tasks of a sweep failed, or memory or disk ran out
  2  bad input
  3  the solver did not converge"""

# The library's advice names Python arguments.
_AS_OPTIONS = [
    (r"pass standardize=True \(on the command line, (--\w+)\)", r"pass \1"),
    (r"\b(missing|penalty|criterion|correlation|resampling)='(\w+)'", r"--\1 \2"),
    (r"\bstandardize=True", "--standardize"),
    (r"\bnoise='fourth_moments'", "--heavy-tails"),
    (r"\bnormal_scores=True", "--correlation spearman"),
    (r"\bedge_stability( with)?", "--stability"),
    (r"\b(sglasso\.)?edge_tests\b", "--edge-tests"),
    (r"\bn_resamples\b", "--resamples"),
    (r"^(coupling|fdr|gamma|groups|seed) (?=must|says)", r"--\1 "),
    (r"\bn_edges=", "--edges "),
    (r"\bn_edges\b", "--edges"),
    (r"\b([Ll]ower) gamma\b", r"\1 --gamma"),
    (r"(be standardised|only the penalty)\. Drop (it|them)\.", r"\1. Pass --drop-constant."),
    (r"^(In group .*)--drop-constant", r"\1--drop with the name"),
    (r"`by`", "--by"),
    (r"use numbers, dates or ordered categories, or pass a dict of tables", "label them by number or date"),
    (r"\bextend=True", "--extend"),
    (r"use sglasso\.log_ratios \(on the command line, (--[\w-]+)\)", r"pass \1"),
    (r"\bsglasso\.latent\b", "--latent"),
    (r"\b(max_iter|time_limit|n_samples|block_length)\b", lambda match: "--" + match[1].replace("_", "-")),
    (r"use sglasso\.solve \(on the command line, (--\w+)\)", r"pass \1"),
]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        tell(f"error: {message} (see {self.prog} --help)")
        raise SystemExit(Exit.BAD_INPUT)


def main(arguments: Sequence[str] | None = None) -> int:
    parser: argparse.ArgumentParser = _Parser(
        prog="sglasso",
        description="Estimate sparse networks of partial correlations, and run simulation sweeps.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sglasso {metadata.version('sglasso')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    fit.add_parser(commands)
    sweep.add_parsers(commands)
    about = "show versions, SIMD level, BLAS and threads"
    commands.add_parser("info", help=about, description=about).set_defaults(run=lambda _: show_config())
    options = parser.parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        reworded = partial(_in_terms_of_options, options=options)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {reworded(str(message))}")
        try:
            code = options.run(options) or Exit.SUCCESS
            sys.stdout.flush()
            return int(code)
        except KeyboardInterrupt:
            tell("interrupted")
            return Exit.INTERRUPTED
        except BrokenPipeError:
            # The reader has had enough. Without this, Python's own last flush would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return Exit.SUCCESS
        except (ValueError, OSError, ImportError, MemoryError, BrokenExecutor, ConvergenceWarning) as error:
            tell(f"error: {reworded(_describe(error))}")
            return Exit.for_error(error)


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def _in_terms_of_options(message: str, options: argparse.Namespace) -> str:
    is_the_readers = message.startswith((f"{getattr(options, 'file', '')}: ", "standard input: "))
    if getattr(options, "transpose", False) and not is_the_readers:  # The library's columns are the file's rows.
        message = re.sub(r"column \d+ \(('.*?'|\".*?\")\)", r"\1", message).replace("column", "variable")
    for pattern, replacement in _AS_OPTIONS:
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return message
