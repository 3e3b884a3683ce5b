"""What a release's users may have stored. Run it with that release installed, from outside the checkout:

python tests/release_samples.py COMMIT
"""

import functools
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import surface
from support import chain_samples

import sglasso
from sglasso import simulate

DATA = Path(__file__).parent / "data"
X = chain_samples(60, 5)


def results():
    S = sglasso.sample_covariance(X)
    return {
        "solution": sglasso.fit(X, l12=0.1),
        "path": sglasso.path(S, l12=[1.0, 0.1]),
        "selection": sglasso.select(X),
        "function": functools.partial(sglasso.fit, l12=0.1),
        "batch": sglasso.solve_many([S], l12=0.1),
        "reweighting": sglasso.reweight(S, l1=0.1),
        "frame": sglasso.Frame(np.eye(2), ("a", "b"), (0, 1)),
        "scores": sglasso.metrics.edge_scores(np.ones((2, 2)), np.ones((2, 2))),
        "study": sglasso.sweep.Study(graph="chain", p=5, n=20),
        "callables": {name: value for name, value in surface.public_objects().items() if callable(value)},
        "stars": sglasso.select(X, criterion="stars"),
        "tests": sglasso.edge_tests(X),
        "robust_tests": sglasso.edge_tests(X, noise="fourth_moments"),
        "stability": sglasso.edge_stability(X, n_resamples=20),
    }


def readings(stored):
    """What the results that compute on demand say of themselves."""
    every_pair, found = np.ones((5, 5)), {"stars": {"frequencies": stored["stars"].edge_frequencies.toarray()}}
    for name in ("tests", "robust_tests", "stability"):
        found[name] = stored[name].table(every_pair) | {"matrix": stored[name].lower}
    return found


def seeded_draws():
    truths = {family: simulate.precision(family, 16, seed=0) for family in ("chain", "hub", "scale_free", "grid")}
    draws = {family: simulate.sample(truth, 3, seed=1) for family, truth in truths.items()}
    draws["student"] = simulate.sample(truths["hub"], 3, df=5, seed=1)
    draws["sparse"] = simulate.sample(simulate.precision("hub", 16, seed=0, sparse=True), 3, seed=1)
    for resampling in ("bootstrap", "subsample", "block"):
        draws[resampling] = sglasso.edge_stability(X, l1=0.2, resampling=resampling, n_resamples=20).frequency
    return draws


if __name__ == "__main__":
    stored = results()
    # A second set, so that nothing is cached in the first.
    stored |= {"readings": readings(results()), "draws": seeded_draws()}
    (DATA / f"objects-{sys.argv[1]}.pickle").write_bytes(pickle.dumps(stored))
    estimators = [sglasso.SGLasso(l12=0.1), sglasso.SGLassoCV(), sglasso.GraphicalLasso(), sglasso.GraphicalLassoCV()]
    joblib.dump([estimator.fit(X) for estimator in estimators], DATA / f"estimators-{sys.argv[1]}.joblib")
