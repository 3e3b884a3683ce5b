"""What the property tests of the three certificates share."""

from collections import Counter

import numpy as np

# A closed form reports a gap of zero, though its last digit is rounded.
LAST_DIGIT = 1e-28


def symmetric(matrices):
    return np.triu(matrices) + np.swapaxes(np.triu(matrices, 1), -1, -2)


def sometimes_uneven(rng, p, penalty, chance):
    """`penalty`, at times with a matrix l1, weights or forced zeros."""
    if rng.random() < chance:
        penalty["l1"] *= symmetric(rng.uniform(0, 2, (p, p)))
    if rng.random() < chance:
        penalty["weights"] = symmetric(10 ** rng.uniform(-1, 1, (p, p)) * (rng.random((p, p)) > rng.choice([0, 0.2])))
    if rng.random() < 0.15:
        penalty["zeros"] = symmetric(np.triu(rng.random((p, p)) < 0.3, 1)).astype(bool)
    return penalty


def assert_no_false_claim(outcomes, least_converged):
    """Each outcome is how a solve ended, and how its claim was false if it was. Enough must have made a claim."""
    tally = Counter(outcome for outcome, _ in outcomes)
    faults = {seed: fault for seed, (_, fault) in enumerate(outcomes) if fault}
    print(f"{len(faults)} false claims in {len(outcomes):,} problems: {dict(tally)}")
    assert faults == {}, faults
    assert tally["converged"] > least_converged * len(outcomes), tally
    assert tally["bounded"] > len(outcomes) / 10, tally
