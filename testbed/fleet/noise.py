"""Keyed random draws for many homes: each depends on the key and the home's number alone."""

import numpy as np
from numpy.typing import NDArray

from shared import draws
from testbed.fleet.compiled import kernel


def uniforms(count: int, *parts: int | str) -> NDArray[np.float64]:
    return _uniforms(np.uint64(draws.key(*parts)), count)


def chosen(chance: float, count: int, *parts: int | str) -> NDArray[np.intp]:
    """The numbers of the homes to which something with this chance happens."""
    return _chosen(np.uint64(draws.key(*parts)), count, chance)


def scattered(mean: float, half_width: float, count: int, *parts: int | str) -> NDArray[np.float64]:
    """`mean`, times a triangular factor within `half_width` of 1."""
    return _scattered(np.uint64(draws.key(*parts)), count, mean, half_width)


@kernel
def _uniform(key: np.uint64, index: int) -> float:
    """Steele, Lea and Flood's SplitMix64, which can jump straight to any place in its sequence."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) / 2.0**53


@kernel
def _uniforms(key: np.uint64, count: int) -> NDArray[np.float64]:
    values = np.empty(count)
    for index in range(count):
        values[index] = _uniform(key, index)
    return values


@kernel
def _chosen(key: np.uint64, count: int, chance: float) -> NDArray[np.intp]:
    return np.flatnonzero(_uniforms(key, count) < chance)


@kernel
def _scattered(key: np.uint64, count: int, mean: float, half_width: float) -> NDArray[np.float64]:
    values = np.empty(count)
    for index in range(count):
        values[index] = mean * (1 + half_width * draws.triangular(_uniform(key, index)))
    return values
