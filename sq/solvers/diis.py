"""Pulay's direct inversion in the iterative subspace."""

from __future__ import annotations

from collections.abc import MutableMapping

import numpy as np

from ..runtime.gemm import Array

DEFAULT_SIZE = 8

# Combinations of normalised errors whose squared norm is below this are rounding noise.
_NOISE = 1e-14


class DIIS:
    """Combines the latest trial vectors so that their errors cancel as far as they can.

    The vectors go into `history`, which may keep them on disk: they are read one at a time.
    They are not copied, so the caller must not write to them afterwards.

    >>> diis, x = DIIS(), np.zeros(1)
    >>> for _ in range(2):  # x = 3 x - 4 diverges by itself
    ...     x = diis.extrapolate(3 * x - 4, 2 * x - 4)
    >>> round(float(x[0]), 10)
    2.0
    """

    def __init__(
        self, size: int = DEFAULT_SIZE, history: MutableMapping[str, Array] | None = None
    ) -> None:
        self._history = {} if history is None else history
        self._overlaps = np.zeros((size, size))
        self._count = 0

    def extrapolate(self, vector: Array, error: Array) -> Array:
        """Record a vector and its finite error, of any shape; return the best combination."""
        size = len(self._overlaps)
        newest = self._count % size
        self._count += 1
        slots = range(min(self._count, size))
        self._history[f"vector{newest}"], self._history[f"error{newest}"] = vector, error
        for slot in slots:
            overlap = np.vdot(error, self._history[f"error{slot}"])
            self._overlaps[slot, newest] = self._overlaps[newest, slot] = overlap
        if not self._overlaps.diagonal()[slots].all():
            return vector
        best = np.zeros_like(vector)
        for slot, weight in enumerate(_weights(self._overlaps[np.ix_(slots, slots)])):
            best += weight * self._history[f"vector{slot}"]
        return best


def _weights(overlaps: Array) -> Array:
    """The c that minimises c B c with sum c = 1, also where the errors are dependent."""
    scale = overlaps.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(overlaps * np.outer(scale, scale))
    weights: Array = scale * (vectors @ (vectors.T @ scale / np.maximum(values, _NOISE)))
    return weights / weights.sum()
