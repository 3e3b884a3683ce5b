"""Generated tables inside hand-written pages."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def fill(page: Path, name: str, text: str, keep_other_rows: bool = False) -> None:
    """Replaces what stands between the page's <!-- name --> and <!-- /name -->."""
    pattern = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
    content, count = pattern.subn(
        lambda old: f"{_merged(old[0], text) if keep_other_rows else text}\n", page.read_text(encoding="utf-8")
    )
    if count != 1:
        raise ValueError(f"{page} must have one section {name!r}")
    page.write_text(content, encoding="utf-8")


def _merged(old: str, new: str) -> str:
    """The old table with the new one's rows. A row is known by its first two cells."""
    old_lines, new_lines = old.splitlines(), new.splitlines()
    if old_lines and old_lines[0] != new_lines[0]:
        raise ValueError("the page's table has other columns, so all its rows must be measured again")
    return "\n".join({tuple(line.split(" | ")[:2]): line for line in old_lines + new_lines}.values())
