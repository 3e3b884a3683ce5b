"""Matching the variables of several groups, and of a warm start, to those of the first group."""

from collections.abc import Hashable, Mapping, Sequence

from .._base import validation as check
from .._base.csr import Csr
from .._base.errors import list_some
from .._base.labels import Order, variable_order
from .._base.validation import MatrixLike, Names
from .._solving.solve import checked_start
from ._problem import naming_group
from ._solution import JointSolution


def labelled_parts(given: object, name: str, expected: str) -> dict[Hashable, MatrixLike]:
    """From a mapping, or from a sequence, whose labels are its positions."""
    if isinstance(given, Mapping):
        parts = dict(given)
    elif isinstance(given, list | tuple) or getattr(given, "ndim", None) == 3:
        parts = dict(enumerate(given if isinstance(given, list | tuple) else check.real_array(given, name)))
    else:
        shape = f" of shape {given.shape}" if hasattr(given, "shape") else ""
        raise ValueError(f"{name} must be {expected}, not a {type(given).__name__}{shape}")
    if not parts:
        raise ValueError(f"{name} is empty")
    return parts


def matching_order(names: Names | None, p: int, first_names: Names | None, first_p: int, first: Hashable) -> Order:
    """Where a group has each variable of the group labelled `first`. Without names, they go by position."""
    if names is not None and first_names is not None and p != first_p:
        lacking = [repr(name) for name in first_names if name not in names]
        extra = [repr(name) for name in names if name not in first_names]
        if lacking or extra:
            fault = f"lacks {list_some(lacking)} of" if lacking else f"has {list_some(extra)} beyond"
            raise ValueError(f"It {fault} the variables of group {first!r}. Keep those that all groups have.")
    if p != first_p:
        raise ValueError(f"It has {p:,} variables, but group {first!r} has {first_p:,}")
    return variable_order(names, first_names, "It")


def first_named(names: Sequence[Names | None]) -> int:
    """The position of the group that names the variables."""
    return next((k for k, each in enumerate(names) if each is not None), 0)


def checked_starts(warm_start: object, labels: Names, p: int, names: Names | None) -> list[Csr] | None:
    """By label if it has the same labels, and otherwise by position."""
    if warm_start is None:
        return None
    held = getattr(warm_start, "solution", warm_start)
    if isinstance(held, JointSolution):
        held = dict(zip(held.labels, held.graphs, strict=True))
    parts = labelled_parts(held, "warm_start", "a joint result, or a precision matrix for each graph")
    if len(parts) != len(labels):
        raise ValueError(f"warm_start has {len(parts)} graphs, but the problem has {len(labels)}")
    in_order = [parts[label] for label in labels] if set(parts) == set(labels) else list(parts.values())
    starts = []
    for label, part in zip(labels, in_order, strict=True):
        with naming_group(label):
            if (start := checked_start(part, p, names)) is None:
                raise ValueError("warm_start has no matrix")
        starts.append(start)
    return starts
