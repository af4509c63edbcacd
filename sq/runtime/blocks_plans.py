"""Turn subscripts into layouts, once for each form of the operands."""

from __future__ import annotations

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from .blocks_layout import Form, Layout, form_of, layout_of
from .gemm import Array


class Side(NamedTuple):
    """One tensor of a product: its layout, and whether its matrices enter transposed."""

    layout: Layout
    transposed: bool

    def place(self, irrep: int) -> _Place:
        """The matrix whose rows, as it enters the product, have this irrep."""
        h = irrep ^ self.layout.form.irrep if self.transposed else irrep
        return _Place(self.layout.places[h], self.layout.shapes[h], self.transposed)


class _Place(NamedTuple):
    at: slice
    shape: tuple[int, int]
    transposed: bool

    def of(self, data: Array) -> Array:
        matrix = data[self.at].reshape(self.shape)
        return matrix.T if self.transposed else matrix


class Product:
    """A contraction as one matrix product for each irrep."""

    def __init__(self, left: Side, right: Side, result: Side) -> None:
        self.left, self.right, self.result = left.layout, right.layout, result.layout
        steps = (
            (left.place(h), right.place(h ^ self.left.form.irrep), result.place(h))
            for h in range(self.left.form.order)
        )
        self._steps = [step for step in steps if 0 not in step[2].shape]

    def __call__(self, left: Array, right: Array) -> Array:
        """Multiply flat arrays in the layouts `left` and `right`; it comes in layout `result`."""
        result = np.empty(self.result.form.size)
        for a, b, c in self._steps:
            np.matmul(a.of(left), b.of(right), out=c.of(result))
        return result


@lru_cache(maxsize=16384)
def plan_product(spec: str, a: Form, b: Form) -> Product:
    """Plan a contraction that leaves at least one axis."""
    operands, result = spec.split("->")
    first, second = operands.split(",")
    axes = dict(zip(first + second, a.axes + b.axes, strict=True))
    c = form_of(tuple(axes[letter] for letter in result), a.irrep ^ b.irrep)
    # Letters that two tensors share follow the larger one, which then may not have to move.
    summed = _shared(first, a, second, b)
    rows, columns = _shared(first, a, result, c), _shared(second, b, result, c)
    return Product(
        _side(a, first, rows, summed),
        _side(b, second, summed, columns),
        _side(c, result, rows, columns),
    )


def _shared(letters: str, form: Form, others: str, other: Form) -> str:
    if _weight(other) > _weight(form):
        letters, others = others, letters
    return "".join(letter for letter in letters if letter in others)


def _weight(form: Form) -> int:
    """A size that is the same for all irreps, so that slices of one tensor share their plan."""
    return prod(form.shape)


def _side(form: Form, letters: str, rows: str, columns: str) -> Side:
    """The tensor's last axis stays among the stored columns, which keeps copies sequential."""
    groups = [tuple(letters.index(letter) for letter in group) for group in (rows, columns)]
    transposed = letters[-1] in rows
    return Side(layout_of(form, *(groups[::-1] if transposed else groups)), transposed)


@lru_cache(maxsize=16384)
def plan_permutation(spec: str, form: Form) -> tuple[Layout, Form]:
    """The layout that is standard for the permuted tensor, and the form of that tensor."""
    letters, result = spec.split("->")
    order = tuple(letters.index(letter) for letter in result)
    permuted = form_of(tuple(form.axes[k] for k in order), form.irrep)
    return layout_of(form, order[:1], order[1:]), permuted
