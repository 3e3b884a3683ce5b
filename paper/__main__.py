"""Regenerates the tables and figures of docs/replication.md; name sections to do only those."""

import sys

from benchmarks.markdown import DOCS, fill

from . import edge_tests, grunfeld, large, limit_law, monte_carlo

SECTIONS = {
    "published": monte_carlo.beside_the_published,
    "estimators": monte_carlo.all_estimators,
    "stand-ins": monte_carlo.stand_ins,
    "recovery": monte_carlo.recovery,
    "grunfeld": grunfeld.illustration,
    "law": limit_law.against_fits,
    "coverage": limit_law.coverage,
    "large": large.comparison,
    "edge-rates": edge_tests.error_rates,
    "edge-strong": edge_tests.strong_links,
    "edge-refits": edge_tests.refits,
    "edge-failures": edge_tests.failures,
    "edge-grunfeld": edge_tests.grunfeld,
}

for name in sys.argv[1:] or SECTIONS:
    if name not in SECTIONS:
        sys.exit(f"There is no section {name!r}; the sections are {', '.join(SECTIONS)}")
    if (text := SECTIONS[name]()) is None:
        print(f"{name} is left as it is: set SGLASSO_DATA to the folder of the data sets.", end="\n\n")
        continue
    fill(DOCS / "replication.md", name, text)
    print(text, end="\n\n", flush=True)
