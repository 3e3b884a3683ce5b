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
