"""Two-electron integrals from basis functions to orbitals, in two halves of two products each.

The first half makes (pr|mu nu) in one pass over the system's integrals, for every pair of spaces
that is asked for. The second half makes <pq|rs> = (pr|qs) for one orbital p at a time, so that
no block has to exist unpacked. Both work on slabs that stay in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from ..runtime import memory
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


def _slab_depth(functions: int) -> int:
    return max(_THINNEST, _SLAB // functions**2)


def slab_bytes(functions: int) -> int:
    """The working memory of one thread in either half, apart from what it delivers."""
    return 8 * 3 * _slab_depth(functions) * functions**2


class _Half:
    """(pr|mu nu) as a matrix [mu >= nu, r] for each p, in memory as far as `room` bytes go."""

    def __init__(self, first: Space, second: Space, triangular: bool, room: int) -> None:
        self.first, self.second = first, second
        self._pairs = triangle(first.components.shape[2])
        self._file = ScratchFile()
        self._groups: list[Array | Spillable] = []
        self.held = 0
        for start in range(0, first.size, _GROUP):
            stop = min(start + _GROUP, first.size)
            shape = stop - start, self._pairs, stop if triangular else second.size
            size = 8 * shape[0] * shape[1] * shape[2]
            if self.held + size <= room or size < memory.SMALL:
                self._groups.append(np.empty(shape))
                self.held += size
            else:
                self._groups.append(Spillable((shape[0] * shape[1], shape[2]), self._file))

    def fill(self, start: int, quarter: Array) -> None:
        """Finish the rows from `start` on, given quarter[p, row, basis function]."""
        rows = self.second.rows
        for number, group in enumerate(self._groups):
            part, c = quarter[number * _GROUP :][:_GROUP], rows[: group.shape[-1]].T
            if isinstance(group, np.ndarray):
                np.matmul(part, c, out=group[:, start : start + quarter.shape[1]])
            else:
                for p, matrix in enumerate(part @ c):
                    group.write(p * self._pairs + start, matrix)

    def close(self) -> None:
        """All rows are filled: from now on they may move to disk."""
        self._groups = [
            Spillable.of(g.reshape(len(g) * self._pairs, g.shape[2]), self._file)
            if isinstance(g, np.ndarray)
            else g
            for g in self._groups
        ]

    def __getitem__(self, p: int) -> Array:
        group, start = self._groups[p // _GROUP], p % _GROUP * self._pairs
        assert isinstance(group, Spillable)
        return group.read(start, start + self._pairs)


def first_quarter(space: Space, matrices: Array) -> Array:
    """Symmetric matrices [k, mu, nu] with one index transformed: [p, k, (component, mu)]."""
    (size, count, n), depth = space.components.shape, len(matrices)
    product = space.components.reshape(size * count, n) @ matrices.reshape(depth * n, n).T
    return product.reshape(size, count, depth, n).swapaxes(1, 2).reshape(size, depth, count * n)


def transformed(
    system: System, spaces: Mapping[str, Space], requests: Iterable[Request]
) -> dict[Request, Slabs]:
    """The slabs of each request. The half-transformed integrals live as long as they do."""
    n = system.size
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
            halves[key] = _Half(p, r, request.triangular, room)
            room -= halves[key].held
            passes.setdefault(spins, []).append(halves[key])
        slabs[request] = partial(_second_half, halves[key], q, s, request)
    for spins, shared in passes.items():
        rows = system.slabs(_slab_depth(n) * triangle(n), spins)
        parallel_map(partial(_first_half, shared, pair_table(n)), rows, footprint=slab_bytes(n))
        for half in shared:
            half.close()
    return slabs


def _first_half(halves: Sequence[_Half], table: Array, slab: tuple[int, int, Array]) -> None:
    start, _, rows = slab
    matrices = rows.take(table, axis=1, mode="wrap")
    quarters: dict[int, Array] = {}
    for half in halves:
        if id(half.first) not in quarters:
            quarters[id(half.first)] = first_quarter(half.first, matrices)
        half.fill(start, quarters[id(half.first)])


def _second_half(half: _Half, left: Space, right: Space, request: Request, p: int) -> Array:
    pr = half[p][:, : p + 1 if request.triangular else None]
    limit = p + 1 if request.triangular and len(set(request.spaces)) == 1 else None
    first, second = left.components[:limit], right.rows[:limit]
    (size, count, n), width = first.shape, pr.shape[1]
    result = np.empty((size, width, len(second)))
    table, parts = pair_table(n), -(-width // _slab_depth(n))
    for part in range(parts):
        start, stop = part * width // parts, (part + 1) * width // parts
        matrices = pr[:, start:stop][table].reshape(n, n * (stop - start))
        quarter = (first.reshape(size * count, n) @ matrices).reshape(size, count * n, stop - start)
        np.matmul(quarter.swapaxes(1, 2), second.T, out=result[:, start:stop])
    return result
