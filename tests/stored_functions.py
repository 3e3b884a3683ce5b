"""The functions of the folders in data/custom-v*. Those are recognised by this source, so it must not change."""

import functools


def plain(rng, shift=0.5):
    return rng.random() + shift


def scaled_by(scale):
    def scaled(rng):
        return scale * rng.random()

    return scaled


class Shifted:
    def __init__(self, shift):
        self.shift = shift

    def __call__(self, rng):
        return rng.random() + self.shift


def first_cell(rng, frame):
    return frame.values[0, 0]


def of_each_kind(value):
    return {
        "plain": plain,
        "partial": functools.partial(plain, shift=value),
        "closure": scaled_by(value),
        "object": Shifted(value),
    }


def holding_library_values(change=0):
    """One function for each value whose pickle differs between releases of Python, NumPy, SciPy or pandas."""
    import pathlib

    import numpy as np
    import pandas as pd
    from scipy import sparse, stats

    two = 2 + change
    values = {
        "path": pathlib.Path(f"scratch/{two}/data.csv"),
        "float": np.float64(two),
        "small float": np.float32(two / 3),
        "integer": np.int64(two),
        "truth": np.bool_(change),
        "text": np.str_(two),
        "date": np.datetime64(two, "Y"),
        "dtype": np.dtype(("i4", "i8")[change]),
        "scalar type": (np.bool_, np.float32)[change],
        "function": (np.mean, np.median)[change],
        "ufunc": (np.sin, np.cos)[change],
        "masked": np.ma.masked_equal([2.0, 3.0], two),
        "generator": np.random.default_rng(two),
        "generator's method": np.random.default_rng(two).normal,
        "random state": np.random.RandomState(two),
        "seeds": np.random.SeedSequence(two),
        "family": (stats.norm, stats.laplace)[change],
        "continuous": stats.t(two),
        "keywords": stats.norm(scale=np.float64(two)),
        "other family": (stats.expon, stats.laplace)[change](),
        "discrete": stats.poisson(two),
        "sampler": stats.gamma(two).rvs,
        "given values": stats.rv_discrete(values=([0, two], [0.5, 0.5])),
        "histogram": stats.rv_histogram(([1, two], [0.0, 1.0, 2.0]), density=False),
        "multivariate normal": stats.multivariate_normal([0, 0], two * np.eye(2)),
        "multivariate t": stats.multivariate_t([0, 0], df=two),
        "wishart": stats.wishart(two, np.eye(2)),
        "dirichlet": stats.dirichlet([1, two]),
        "sparse": sparse.csr_array(two * np.eye(2)),
        "frame": pd.DataFrame({"x": [1.0, two], "y": ["a", "b"]}),
        "categories": pd.Series(pd.Categorical(["a"], ["a", "b"], ordered=bool(change))),
    }
    return {name: functools.partial(holds, value=value) for name, value in values.items()}


def holds(rng, value):
    return rng.random()


def of_lambda(value):
    return lambda rng: rng.random() + len([each for each in [value] if each is not None])
