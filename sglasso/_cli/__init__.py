"""The `sglasso` command: its subcommands, and how errors become one line and an exit code."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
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
    (r"^(fdr|groups|seed) (?=must|says)", r"--\1 "),
    (r"\bextend=True", "--extend"),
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
        warnings.showwarning = _show_warning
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
            tell(f"error: {_in_terms_of_options(_describe(error))}")
            return Exit.for_error(error)


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def _in_terms_of_options(message: str) -> str:
    for pattern, replacement in _AS_OPTIONS:
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return message


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    tell(f"warning: {_in_terms_of_options(str(message))}")
