"""Whether two descriptions of a sweep, stored or wanted, may share a folder."""

from collections.abc import Iterable

from ._journal import Record
from ._named_graphs import definition_of, fault_of

# What recognises a user's function, best first. Versions 3, 2 and 1 of the format have these from the first, the second
# and the third on. A Custom with a `version` has only the last.
_IDENTITIES = ("portable_state", "state", "function")


def identified(description: Record, others: Iterable[Record]) -> Record:
    """With a portable state, if it has none and one of the others is of the same function and has one.

    So a folder of an earlier version survives an upgrade once a later run has added to it.
    """
    own = description["fixed"]
    best = next((name for name in _IDENTITIES if name in own), None)
    if best in ("state", "function"):
        for other in others:
            if "portable_state" in other["fixed"] and other["fixed"][best] == own[best]:
                return description | {"fixed": own | {"portable_state": other["fixed"]["portable_state"]}}
    return description


def difference(stored: Record, wanted: Record) -> str | None:
    """Why rows of the two descriptions must not share a table; None if only the grids' extent differs."""
    old, new = stored["fixed"], wanted["fixed"]
    for name in old | new:
        if name not in ("graphs", *_IDENTITIES) and old.get(name) != new.get(name):
            return f"its {name} is {old.get(name)!r}, not {new.get(name)!r}"
    identity = next((name for name in _IDENTITIES if name in old and name in new), None)
    if identity is not None and old[identity] != new[identity]:
        return _other_function(old, new, identity)
    if stored["grid"].keys() != wanted["grid"].keys():
        return f"its grid is over {list(stored['grid'])}, not {list(wanted['grid'])}"
    return _other_graph(stored, wanted) if old["kind"] == "study" else None


def _other_function(old: Record, new: Record, identity: str) -> str:
    if identity == "function":
        return f"its function is {old['function']!r}, not {new['function']!r}"
    return (
        "its function has other code, holds other values in its closure, defaults, arguments or attributes, or holds "
        "an object whose library was upgraded "
        f"(if the results are the same, pass version={old['function']!r})"
    )


def _other_graph(stored: Record, wanted: Record) -> str | None:
    """A definition matters only if both use it. Version 1 stored mistyped ones, which gave nothing but errors."""
    for name in stored["grid"]["graph"]:
        old, new = definition_of(name, stored["fixed"]), definition_of(name, wanted["fixed"])
        if name in wanted["grid"]["graph"] and old != new and not fault_of(old):
            return f"its graphs[{name!r}] is {old!r}, not {new!r}"
    return None


def covers(wide: Record, narrow: Record) -> bool:
    """Values are compared as they are written, so 1 is not 1.0: their seeds differ."""
    return wide["replications"] >= narrow["replications"] and all(
        set(map(repr, values)) <= set(map(repr, wide["grid"][name])) for name, values in narrow["grid"].items()
    )
