"""Random draws that depend only on a seed, a purpose and a meter's number."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mhhs.columns.arrays import Ints

Floats = NDArray[np.floating]


@dataclass(frozen=True)
class Chance:
    seed: int

    def generator(self, purpose: str) -> np.random.Generator:
        """For tables that are small enough to be drawn whole."""
        return np.random.default_rng(self._key(purpose))

    def below(self, purpose: str, numbers: Ints, limit: int) -> Ints:
        """A whole number from 0 to `limit` − 1 for each meter, by SplitMix64."""
        bits = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(self._key(purpose))
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return np.asarray((bits >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32), np.int64)

    def shuffled(self, purpose: str, places: Ints, count: int) -> Ints:
        """The meter at each place of a scattered order that visits all `count` of them once."""
        stride = int(count * self.generator(purpose).uniform(0.3, 0.7))
        while math.gcd(stride, count) != 1:
            stride += 1
        return (places * stride + self._key(purpose) % count) % count

    def _key(self, purpose: str) -> int:
        return int.from_bytes(hashlib.blake2b(f"{self.seed} {purpose}".encode(), digest_size=8).digest())
