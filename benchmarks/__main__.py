"""Run suites without asv, and print them as the tables of docs/performance.md. Nothing else should be running."""

import argparse
import re
import sys

from . import (
    baseline,
    features,
    joint,
    joint_recovery,
    large,
    latent,
    markdown,
    methods,
    race,
    scaling,
    threads,
    workflows,
)
from .support.suite import Figures, Suite, Unavailable

# By their sections of the page. The baseline has none.
SUITES = {
    "race": race.Race(),
    "other-solvers": race.OtherSolvers(),
    "scaling": scaling.Scaling(),
    "large": large.Large(),
    "million": large.Million(),
    "squic": race.Squic(),
    "latent-race": latent.LatentRace(),
    "latent-large": latent.LatentLarge(),
    "latent-recovery": latent.LatentRecovery(),
    "methods": methods.Methods(),
    "threads": threads.Threads(),
    "workflows": workflows.Workflows(),
    "features": features.Features(),
    "joint-race": joint.JointRace(),
    "joint-growth": joint.JointGrowth(),
    "joint-recovery": joint_recovery.JointRecovery(),
    "baseline": baseline.Baseline(),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"of {', '.join(SUITES)} (default: all)")
    parser.add_argument("--cases", default="", metavar="REGEX", help="only the cases whose names match")
    parser.add_argument("--docs", action="store_true", help="write the results into the manual")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no suite {min(unknown)!r}")
    names = options.suites or list(SUITES)
    cases = {name: [case for case in SUITES[name].params if re.search(options.cases, case)] for name in names}
    if not any(cases.values()):
        parser.error(f"no case matches; they are {', '.join(case for name in names for case in SUITES[name].params)}")

    for name in names:
        suite = SUITES[name]
        if not (results := _measure(suite, cases[name])):
            continue
        is_whole = len(results) == len(suite.params)
        # A table's rows can be replaced one by one, but a picture only as a whole.
        is_for_page = options.docs and name != "baseline" and (is_whole or bool(suite.columns))
        text = suite.report(results, markdown.DOCS / "figures" if is_for_page else markdown.DOCS.parent / "build")
        print(f"\n{text}\n", flush=True)
        if is_for_page:
            markdown.fill(markdown.DOCS / suite.page, name, text, 0 if is_whole else suite.n_key_columns)


def _measure(suite: Suite, cases: list[str]) -> list[Figures]:
    """Shows each result as it comes, since the next can take minutes."""
    results = []
    for case in cases:
        try:
            results.append(suite.measure(case))
        except Unavailable as reason:
            print(f"{case} is left out: {reason}", file=sys.stderr)
        else:
            print(case, results[-1], file=sys.stderr, flush=True)
    return results


if __name__ == "__main__":
    main()
