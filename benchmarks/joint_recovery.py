"""When graphs are found better together than apart, on simulated groups whose true graphs are known."""

import warnings
from typing import Any, NamedTuple

import numpy as np

import sglasso
from sglasso import metrics, simulate

from .support.suite import Column, Figures, Suite, tracked

N_GRAPHS, P, N_EDGES, WEIGHT, N_ROWS, REPLICATIONS = 4, 50, 50, 0.25, 100, 10
KINDS = ("group", "fused")


class Design(NamedTuple):
    description: str
    n_shared: int
    has_own_signs: bool = False
    # Then the first graph shares nothing, and it alone is scored.
    has_odd_one: bool = False


DESIGNS = {
    "equal": Design("are equal", N_EDGES),
    "most": Design("share 80% of their edges", 40),
    "half": Design("share half", 25),
    "none": Design("share none", 0),
    "signs": Design("share all, with signs at random", N_EDGES, has_own_signs=True),
    "odd": Design("are equal but for one, which is scored", N_EDGES, has_odd_one=True),
}


def draw_truths(design: Design, rng: np.random.Generator) -> list[Any]:
    """The diagonal is 1, unless that leaves an eigenvalue under 0.1."""
    rows, columns = np.triu_indices(P, 1)
    pairs, common_signs, truths = rng.permutation(len(rows)), rng.choice([-1, 1], len(rows)), []
    for k in range(N_GRAPHS):
        n_shared = 0 if design.has_odd_one and k == 0 else design.n_shared
        edges = np.r_[pairs[:n_shared], pairs[(k + 1) * N_EDGES :][: N_EDGES - n_shared]]
        links = np.zeros((P, P))
        signs = rng.choice([-1, 1], N_EDGES) if design.has_own_signs else common_signs[edges]
        links[rows[edges], columns[edges]] = links[columns[edges], rows[edges]] = WEIGHT * signs
        truths.append(links + max(1, 0.1 - np.linalg.eigvalsh(links)[0]) * np.eye(P))
    return truths


def replicate(design: Design, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    truths = draw_truths(design, rng)
    parts = [simulate.sample(truth, N_ROWS, seed=rng) for truth in truths]
    scored = range(1 if design.has_odd_one else N_GRAPHS)

    def f1(graphs: Any) -> float:
        return np.mean([metrics.edge_scores(graphs[k], truths[k]).f1 for k in scored])

    def loss(graphs: Any) -> float:
        return np.mean([metrics.kl_loss(graphs[k], truths[k]) for k in scored])

    figures = {
        "f1_apart": f1([sglasso.select(parts[k], criterion="ebic_refit").solution for k in scored]),
        "f1_best": max(f1([sglasso.fit(parts[k], l12=l12) for k in scored]) for l12 in np.geomspace(0.5, 0.05, 30)),
        "loss_apart": loss([sglasso.select(parts[k]).solution for k in scored]),
    }
    for kind in KINDS:
        sparse = sglasso.joint.select(parts, kind=kind, criterion="ebic").solution
        tuned = sglasso.joint.select(parts, kind=kind).solution
        figures |= {f"f1_{kind}": f1(sparse), f"loss_{kind}": loss(tuned)}
        figures |= {
            f"differing_{kind}_ebic": len(sparse.differing_edges),
            f"differing_{kind}": len(tuned.differing_edges),
        }
    return figures


class JointRecovery(Suite):
    """Means over the replications."""

    page, params = "joint.md", list(DESIGNS)
    columns = (
        Column("the true graphs", "description"),
        *(
            Column(heading, figure, "{:.2f}".format)
            for heading, figure in {
                "F1, apart": "f1_apart",
                "F1, apart at best": "f1_best",
                "F1, group": "f1_group",
                "F1, fused": "f1_fused",
                "KL, apart": "loss_apart",
                "KL, group": "loss_group",
                "KL, fused": "loss_fused",
            }.items()
        ),
    )
    track_f1_of_group = tracked("f1_group", "F1")

    def measure(self, case: str) -> Figures:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            each = [replicate(DESIGNS[case], seed) for seed in range(REPLICATIONS)]
        means = {name: float(np.mean([figures[name] for figures in each])) for name in each[0]}
        largest_error = max(np.std([row[name] for row in each], ddof=1) for name in means if name.startswith("f1"))
        return {"description": DESIGNS[case].description, "f1_se": float(largest_error / REPLICATIONS**0.5), **means}
