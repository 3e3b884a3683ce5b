"""Generated tables inside hand-written pages."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def fill(page: Path, name: str, text: str, n_key_columns: int = 0) -> None:
    """Replaces what stands between the page's <!-- name --> and <!-- /name -->.

    With `n_key_columns`, the table there keeps each row whose first so many cells no new row has.
    """
    pattern = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
    content, count = pattern.subn(
        lambda old: f"{_merged(old[0], text, n_key_columns) if n_key_columns else text}\n",
        page.read_text(encoding="utf-8"),
    )
    if count != 1:
        raise ValueError(f"{page} must have one section {name!r}")
    page.write_text(content, encoding="utf-8")


def _merged(old: str, new: str, n_key_columns: int) -> str:
    old_lines, new_lines = old.splitlines(), new.splitlines()
    if old_lines and old_lines[0] != new_lines[0]:
        raise ValueError("the page's table has other columns, so all its rows must be measured again")
    return "\n".join({tuple(line.split(" | ")[:n_key_columns]): line for line in old_lines + new_lines}.values())
