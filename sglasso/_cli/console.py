"""Exit codes, and what goes to the terminal."""

import argparse
import errno
import sys
from enum import IntEnum
from typing import TypeAlias

from .._base.errors import ConvergenceWarning

# What `add_subparsers` returns. argparse has no public name for it.
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


class Exit(IntEnum):
    SUCCESS = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130

    @classmethod
    def for_error(cls, error: BaseException) -> "Exit":
        if isinstance(error, ConvergenceWarning):
            return cls.NOT_CONVERGED
        if isinstance(error, OSError):
            return cls.FAILED if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO) else cls.BAD_INPUT
        return cls.BAD_INPUT if isinstance(error, ValueError | ImportError) else cls.FAILED


def printable(text: object) -> str:
    """On one line, and with nothing that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def tell(message: str) -> None:
    print(f"sglasso: {printable(message)}", file=sys.stderr)
