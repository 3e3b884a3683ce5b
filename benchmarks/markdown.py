"""Generated tables inside hand-written pages."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def fill(page: Path, name: str, text: str) -> None:
    """Replaces what stands between the page's <!-- name --> and <!-- /name -->."""
    pattern = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
    content, count = pattern.subn(lambda _: f"{text}\n", page.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{page} must have one section {name!r}")
    page.write_text(content, encoding="utf-8")
