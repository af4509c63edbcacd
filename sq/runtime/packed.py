"""The four-virtual block as a tensor that is never unpacked.

With x+- = x[c,d] +- x[d,c], the ladder y[a,b] = sum_cd <ab|cd> x[c,d] falls into two products
over the pairs c >= d with the matrices of `panels`:

    y[a,b] +- y[b,a] = sum_(c>=d) W+-[ab, cd] x+-[cd] / (1 + delta_cd)

Where x[i,j,c,d] = x[j,i,d,c], only i >= j is needed too, which leaves o2v4 / 4 multiply-adds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from . import memory
from .blocks import BlockTensor
from .blocks_layout import Integers
from .gemm import Array
from .operations import LadderSymmetry, Stored, Tensor
from .panels import Halves, Panels
from .pieces import Pieces
from .spilling import in_memory


class _Folding(NamedTuple):
    """Where, among the pairs of one irrep, those with p >= q stand, and their mirror images."""

    lower: Integers
    mirror: Integers
    distinct: Integers  # which of them have p > q

    @classmethod
    def of(cls, irreps: Integers, irrep: int) -> _Folding:
        allowed = (irreps[:, None] ^ irreps) == irrep
        places = np.cumsum(allowed).reshape(allowed.shape) - 1
        p, q = np.nonzero(np.tril(allowed))
        return cls(places[p, q], places[q, p], np.flatnonzero(p != q))


class PackedVirtuals(Stored):
    """<ab|cd>, or <ab||cd> if `antisymmetrised`, held as the `panels` of its matrices of pairs."""

    precedence = 20
    ndim = 4

    def __init__(self, panels: Panels, *, antisymmetrised: bool = False) -> None:
        self.panels = panels
        self.antisymmetrised = antisymmetrised
        #: Computes `panels.apply`. Replace it to spread the panels' shares over other machines.
        self.apply: Callable[[Halves], Halves] = panels.apply
        self._layout = layout = panels.layout
        self._pieces = Pieces(panels, antisymmetrised)
        self._order = len(layout.pairs)
        self.shape = (len(layout.first), len(layout.second)) * 2
        self._foldings = [_Folding.of(layout.first, h) for h in range(self._order)]

    def ladder(self, x: Tensor, symmetry: LadderSymmetry) -> Tensor:
        x = in_memory(x)
        split = x.ndim - 2
        if isinstance(x, BlockTensor):
            memory.make_room(4 * x.data.nbytes)
            outer = np.repeat(np.arange(self._order), x.form.axes[0])
            return x.like(self._ladder(x.matrices(split), x.irrep, outer, symmetry), split)
        memory.make_room(3 * x.nbytes)
        matrix = x.reshape(prod(x.shape[:split]), prod(x.shape[split:]))
        return self._ladder([matrix], 0, np.zeros(len(x), np.intp), symmetry)[0].reshape(x.shape)

    def _ladder(
        self, matrices: list[Array], irrep: int, outer: Integers, symmetry: LadderSymmetry
    ) -> list[Array]:
        """The ladder of x as a matrix [rest, cd] for each irrep of the rest."""
        if not self._layout.packed:
            y = self.apply({(h ^ irrep, 0): x.T for h, x in enumerate(matrices)})
            return [np.ascontiguousarray(y[h ^ irrep, 0].T) for h in range(len(matrices))]
        signs = (-1,) if self.antisymmetrised or symmetry.startswith("anti") else (1, -1)
        paired = symmetry in ("pair", "anti-both")
        rows = [_Folding.of(outer, h) if paired else None for h in range(len(matrices))]
        halves = {
            (h ^ irrep, sign): half
            for h, x in enumerate(matrices)
            for sign, half in _folded(x, rows[h], self._foldings[h ^ irrep], signs)
        }
        for half in halves.values():
            half *= 1.0 if self.antisymmetrised else 0.5
        y = self.apply(halves)
        return [
            _unfolded(
                {sign: y[h ^ irrep, sign] for sign in signs},
                rows[h],
                self._foldings[h ^ irrep],
                x.shape,
            )
            for h, x in enumerate(matrices)
        ]

    def diagonals(self) -> tuple[Array, Array]:
        """w[a,b,a,b] and w[a,b,b,a]; the second is zero between two spins."""
        halves = {sign: np.zeros(self.shape[:2]) for sign in (1, 0, -1)}
        for _, matrices in self.panels:
            for (irrep, sign), w in matrices.items():
                pairs, at = self._layout.pairs[irrep], slice(w.shape[1] - len(w), w.shape[1])
                halves[sign][pairs.first[at], pairs.second[at]] = w[:, at].diagonal()
        if not self._layout.packed:
            return halves[0], np.zeros_like(halves[0])
        plus, minus = (halves[sign] + np.tril(halves[sign], -1).T for sign in (1, -1))
        return (minus, -minus) if self.antisymmetrised else ((plus + minus) / 2, (plus - minus) / 2)

    def contract(self, spec: str, a: Tensor, b: Tensor, scale: float, out: Tensor) -> Tensor:
        operands, result = spec.split("->")
        mine, theirs = operands.split(",")[:: 1 if a is self else -1]
        other = in_memory(b if a is self else a)
        if isinstance(other, PackedVirtuals):
            other = other.add("abcd->abcd", 1.0, None)
        return self._pieces.contract(mine, theirs, result, other, scale, out)

    def add(self, spec: str, scale: float, out: Tensor) -> Tensor:
        mine, result = spec.split("->")
        return self._pieces.add(mine, result, scale, out)


def _folded(
    x: Array, rows: _Folding | None, columns: _Folding, signs: tuple[int, ...]
) -> Iterator[tuple[int, Array]]:
    """The matrices x+- [cd, rest]. Rows with i = j have no antisymmetric part."""
    by_pair = np.ascontiguousarray((x if rows is None else x[rows.lower]).T)
    direct, mirrored = by_pair[columns.lower], by_pair[columns.mirror]
    if 1 in signs:
        plus = direct + mirrored
        plus[columns.lower == columns.mirror] *= 0.5
        yield 1, plus
    direct -= mirrored
    yield -1, direct if rows is None else direct.take(rows.distinct, axis=1)


def _unfolded(
    halves: dict[int, Array], rows: _Folding | None, columns: _Folding, shape: tuple[int, ...]
) -> Array:
    """The matrix y[rest, ab] from its symmetric and antisymmetric parts [ab, rest]."""
    plus, minus = halves.get(1, 0.0), halves[-1]
    if rows is not None:
        minus = np.zeros((len(minus), len(rows.lower)))
        minus[:, rows.distinct] = halves[-1]
    by_pair = np.empty((shape[1], minus.shape[1]))
    by_pair[columns.lower], by_pair[columns.mirror] = plus + minus, plus - minus
    if rows is None:
        return np.ascontiguousarray(by_pair.T)
    swap = np.empty(shape[1], dtype=np.intp)
    swap[columns.lower], swap[columns.mirror] = columns.mirror, columns.lower
    y = np.empty(shape)
    y[rows.mirror], y[rows.lower] = by_pair[swap].T, by_pair.T
    return y
