"""Two-electron integrals from basis functions to orbitals, in two halves of two products each.

The first half makes (pr|mu nu) in one pass over the system's integrals, for every pair of spaces
that is asked for. The second half makes <pq|rs> = (pr|qs) for one orbital p at a time, so that
no block has to exist unpacked. Both work on slabs that stay in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from math import isqrt, prod

import numpy as np

from ..runtime import memory
from ..runtime.blocks_layout import Integers
from ..runtime.gemm import Array
from ..runtime.scratch import ScratchFile, Spillable
from ..runtime.threads import parallel_map
from .pairs import pair_table, triangle
from .spaces import Request, Slabs, Space
from .system import System

# The elements of one unpacked slab.
_SLAB = 2**19
# Fewer matrices than this in a slab make the products too thin.
_THINNEST = 24
# Orbitals p that share an array, and a call into BLAS.
_GROUP = 6


def slab_depth(functions: int) -> int:
    """How many matrices over the basis functions are transformed at a time."""
    return max(_THINNEST, _SLAB // functions**2 // 8 * 8)


def slab_bytes(functions: int) -> int:
    """The working memory of one thread in either half, apart from what it delivers."""
    return 8 * 3 * slab_depth(functions) * functions**2


def unpacked(packed: Array) -> Array:
    """Symmetric matrices [mu, nu, k] from [mu >= nu, k]. With k last, whole rows are copied."""
    return packed.take(_table(len(packed)), axis=0, mode="wrap")


@cache
def _table(pairs: int) -> Integers:
    return pair_table(isqrt(2 * pairs))


def first_quarter(components: Array, matrices: Array) -> Array:
    """Matrices [mu, nu, k] with nu transformed, as [p, k, (component, mu)]."""
    (size, count, n), (rows, _, depth) = components.shape, matrices.shape
    quarter = np.empty((size * count, rows, depth))
    # A small product for each mu, on operands that BLAS need not copy, beats one large product.
    np.matmul(components.reshape(size * count, n), matrices, out=quarter.swapaxes(0, 1))
    return quarter.reshape(size, count * rows, depth).swapaxes(1, 2)


class _AllPairs:
    """The pairs mu >= nu that the first half keeps as rows, and their way to orbitals."""

    def __init__(self, functions: int) -> None:
        self.count = triangle(functions)

    def selected(self, start: int, rows: Array) -> tuple[int, Array]:
        """The rows to keep of a slab of the matrix of pairs, and the number of the first."""
        return start, rows

    def transform(self, rows: Array, left: Array, right: Array, out: Array) -> None:
        """out[q, k, s] = sum_(mu nu) left[q, mu] rows[mu nu, k] right[s, nu]."""
        np.matmul(first_quarter(left, unpacked(rows)), _columns(right), out=out)


class _UniquePairs(_AllPairs):
    """One pair of each set that a point group exchanges, weighted by the size of the set.

    This is the petite list of Dupuis and King. It is right for the integrals that symmetry
    allows, and gives garbage for the others.
    """

    def __init__(self, functions: int, weights: Integers) -> None:
        self._kept = np.flatnonzero(weights)
        mu, nu = (index[self._kept] for index in np.tril_indices(functions))
        # The pairs make a matrix A with few rows mu, and the symmetric one is A + A^T.
        self._weights = weights[self._kept] * np.where(mu == nu, 0.5, 1.0)
        self._leading, row = np.unique(mu, return_inverse=True)
        self._table = np.zeros((len(self._leading), functions), np.intp)
        self._table[row, nu] = np.arange(len(mu))
        self._absent = np.ones(self._table.shape, bool)
        self._absent[row, nu] = False
        self.count = len(mu)

    def selected(self, start: int, rows: Array) -> tuple[int, Array]:
        first, last = np.searchsorted(self._kept, (start, start + len(rows))).tolist()
        return first, rows[self._kept[first:last] - start] * self._weights[first:last, None]

    def transform(self, rows: Array, left: Array, right: Array, out: Array) -> None:
        matrices = rows.take(self._table, axis=0, mode="wrap")
        matrices[self._absent] = 0.0

        def one_order(first: Array, second: Array) -> Array:
            return first_quarter(first, matrices) @ _columns(second[:, :, self._leading])

        forward = one_order(left, right)
        backward = forward if left is right else one_order(right, left)
        np.add(forward, backward.T, out=out)


def _columns(components: Array) -> Array:
    return components.reshape(len(components), prod(components.shape[1:])).T


class _Half:
    """(pr|mu nu) as a matrix [mu nu, r] for each p, in memory as far as `room` bytes go."""

    def __init__(self, p: Space, r: Space, triangular: bool, pairs: _AllPairs, room: int) -> None:
        self.p, self.r, self.pairs = p, r, pairs
        self._file = ScratchFile()
        self._groups: list[Array | Spillable] = []
        self.held = 0
        for start in range(0, p.size, _GROUP):
            stop = min(start + _GROUP, p.size)
            shape = stop - start, pairs.count, stop if triangular else r.size
            size = 8 * prod(shape)
            if self.held + size <= room or not size:
                self._groups.append(np.empty(shape))
                self.held += size
            else:
                self._groups.append(Spillable((shape[0] * shape[1], shape[2]), self._file))

    def fill(self, start: int, quarter: Array) -> None:
        """Finish the rows from `start` on, given quarter[p, row, basis function]."""
        rows = self.r.rows
        for number, group in enumerate(self._groups):
            part, c = quarter[number * _GROUP :][:_GROUP], rows[: group.shape[-1]].T
            if isinstance(group, np.ndarray):
                np.matmul(part, c, out=group[:, start : start + quarter.shape[1]])
            else:
                for p, matrix in enumerate(part @ c):
                    group.write(p * self.pairs.count + start, matrix)

    def close(self) -> None:
        """All rows are filled: from now on they may move to disk."""
        self._groups = [
            Spillable.of(g.reshape(len(g) * self.pairs.count, g.shape[2]), self._file)
            if isinstance(g, np.ndarray)
            else g
            for g in self._groups
        ]

    def __getitem__(self, p: int) -> Array:
        group, start = self._groups[p // _GROUP], p % _GROUP * self.pairs.count
        assert isinstance(group, Spillable)
        return group.read(start, start + self.pairs.count)


def transformed(
    system: System,
    spaces: Mapping[str, Space],
    requests: Iterable[Request],
    pair_weights: Integers | None = None,
) -> dict[Request, Slabs]:
    """The slabs of each request. The half-transformed integrals live as long as they do.

    With the `pair_weights` of a point group, only the elements that it allows are meaningful.
    """
    n = system.size
    pairs = _AllPairs(n) if pair_weights is None else _UniquePairs(n, pair_weights)
    if not system.direct:
        system.packed()  # before the room is measured
    room = memory.room() - memory.limit() // 5
    halves: dict[tuple[str, bool, int], _Half] = {}
    passes: dict[tuple[int, int], list[_Half]] = {}
    slabs: dict[Request, Slabs] = {}
    for request in requests:
        p, q, r, s = (spaces[letter] for letter in request.spaces)
        spins = (q.channel, p.channel) if system.unrestricted else (0, 0)
        key = request.spaces[::2], request.triangular, spins[0]
        if key not in halves:
            halves[key] = _Half(p, r, request.triangular, pairs, room)
            room -= halves[key].held
            passes.setdefault(spins, []).append(halves[key])
        slabs[request] = partial(_second_half, halves[key], q, s, request)
    # Ask for so many rows that a full slab of them is kept.
    elements = slab_depth(n) * triangle(n) * (triangle(n) // pairs.count)
    for spins, shared in passes.items():
        rows = system.slabs(elements, spins)
        parallel_map(partial(_first_half, shared), rows, footprint=slab_bytes(n) + 8 * elements)
        for half in shared:
            half.close()
    return slabs


def _parts(count: int, functions: int) -> list[slice]:
    """A range in the fewest equal parts that each fit into a slab."""
    parts = -(-count // slab_depth(functions))
    return [slice(k * count // parts, (k + 1) * count // parts) for k in range(parts)]


def _first_half(halves: Sequence[_Half], slab: tuple[int, int, Array]) -> None:
    start, rows = halves[0].pairs.selected(slab[0], slab[2])
    for at in _parts(len(rows), halves[0].p.components.shape[2]):
        matrices = unpacked(rows[at].T)
        quarters: dict[int, Array] = {}
        for half in halves:
            if id(half.p) not in quarters:
                quarters[id(half.p)] = first_quarter(half.p.components, matrices)
            half.fill(start + at.start, quarters[id(half.p)])


def _second_half(half: _Half, q: Space, s: Space, request: Request, p: int) -> Array:
    pr = half[p][:, : p + 1 if request.triangular else None]
    left = q.components[: request.limit(p)]
    right = left if s is q else s.components
    result = np.empty((len(left), pr.shape[1], len(right)))
    for at in _parts(pr.shape[1], left.shape[2]):
        half.pairs.transform(pr[:, at], left, right, result[:, at])
    return result
