"""Whether two descriptions of a sweep, stored or wanted, may share a folder."""

from ._journal import Record
from ._named_graphs import definition_of, fault_of


def difference(stored: Record, wanted: Record) -> str | None:
    """Why rows of the two descriptions must not share a table; None if only the grids' extent differs."""
    old, new = stored["fixed"], wanted["fixed"]
    # `state` covers all that `function` does, but version 1 and a Custom with a `version` have none.
    both_have_state = "state" in old and "state" in new
    compared_below = {"graphs", "state", *(["function"] if both_have_state else [])}
    for name in old | new:
        if name not in compared_below and old.get(name) != new.get(name):
            return f"its {name} is {old.get(name)!r}, not {new.get(name)!r}"
    if both_have_state and old["state"] != new["state"]:
        return (
            "its function has other code, or holds other values in its closure, defaults, arguments or attributes "
            f"(if the results are the same, pass version={old['function']!r})"
        )
    if stored["grid"].keys() != wanted["grid"].keys():
        return f"its grid is over {list(stored['grid'])}, not {list(wanted['grid'])}"
    return _other_graph(stored, wanted) if old["kind"] == "study" else None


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
