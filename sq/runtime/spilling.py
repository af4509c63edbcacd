"""Storages whose long-lived tensors move to disk when memory runs short."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from . import memory
from .blocks import BlockStorage, BlockTensor
from .dense import DenseStorage
from .gemm import Array
from .operations import Stored, Tensor, add, contract, take
from .scratch import ScratchFile, Spillable

# A tensor is worth moving if it takes this share of the budget.
_WORTH_MOVING = 1 / 200
# The share of the budget that is read from disk at a time.
_SLAB = 1 / 64


class Kept(Spillable, Stored):
    """A read-only dense or blocked tensor, in memory or on disk."""

    precedence = 10

    def __init__(self, tensor: Array | BlockTensor, file: ScratchFile) -> None:
        self._form = tensor.form if isinstance(tensor, BlockTensor) else None
        self._blocked: BlockTensor | None = None
        self.ndim = tensor.ndim
        array = tensor.data if isinstance(tensor, BlockTensor) else tensor
        super().__init__(array.shape, file, array)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process receives the plain tensor."""
        return _itself, (self.tensor(),)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.tensor(), dtype=dtype, copy=copy)

    def tensor(self) -> Tensor:
        """The whole tensor in memory, for as long as the caller holds it."""
        if self._form is None:
            return self.read()
        with memory.lock:
            data = self.read()
            if not self.in_memory:
                return BlockTensor(self._form, data)
            # One object for all calls, since it remembers the layouts that it was asked for.
            self._blocked = self._blocked or BlockTensor(self._form, data, kept=True)
            return self._blocked

    def evict(self) -> None:
        super().evict()
        self._blocked = None

    def take(self, *orbitals: int) -> Tensor:
        if not self.in_memory:
            self.restore()
        if self.in_memory:
            return take(self.tensor(), *orbitals)
        first, *rest = orbitals
        if self._form is None:
            return self.read(first, first + 1)[(0, *rest)]
        form, at = self._form.slices[first]
        return take(BlockTensor(form, self.read(at.start, at.stop)), *rest)

    def add(self, spec: str, scale: float, out: Tensor) -> Tensor:
        letters, result = spec.split("->")
        if self._whole or letters[0] not in result:
            return add(spec, self.tensor(), scale, out)
        if out is None:
            out = _zeros(result, dict(zip(letters, self.shape, strict=True)))
        self._by_slabs(lambda slab, at: add(spec, slab, scale, out[at(result)]), letters[0])
        return out

    def contract(self, spec: str, a: Tensor, b: Tensor, scale: float, out: Tensor) -> Tensor:
        operands, result = spec.split("->")
        mine, theirs = operands.split(",")[:: 1 if a is self else -1]
        other = b if a is self else a
        if self._whole or not result:
            whole = self.tensor()
            return contract(spec, *((whole, b) if a is self else (a, whole)), scale, out)
        other = other.tensor() if isinstance(other, Kept) else other
        if out is None:
            out = _zeros(result, dict(zip(mine + theirs, self.shape + other.shape, strict=True)))
        spec = f"{mine},{theirs}->{result}"
        self._by_slabs(
            lambda slab, at: contract(spec, slab, other[at(theirs)], scale, out[at(result)]),
            mine[0],
        )
        return out

    @property
    def _whole(self) -> bool:
        """Whether to work on the whole tensor. Blocked ones are a fraction of the dense size."""
        return self.in_memory or self._form is not None

    def _by_slabs(self, work: Callable[[Array, Callable[[str], Any]], object], letter: str) -> None:
        """Call `work` with each slab, and with what gives the matching part of another array."""
        count = self.shape[0]
        step = max(1, int(_SLAB * memory.limit() * count / self.nbytes))
        for start in range(0, count, step):
            work(self.read(start, start + step), partial(_part, letter, slice(start, start + step)))


def _part(letter: str, span: slice, letters: str) -> tuple[slice, ...]:
    return tuple(span if each == letter else slice(None) for each in letters)


def _zeros(letters: str, sizes: dict[str, int]) -> Array:
    zeros = np.zeros([sizes[letter] for letter in letters])
    memory.make_room(zeros.nbytes)
    zeros.fill(0.0)  # Only pages that were written to are seen by the next look at the budget.
    return zeros


def _itself(tensor: Tensor) -> Tensor:
    return tensor


def in_memory(tensor: Tensor) -> Tensor:
    """The array or blocked tensor behind a `Kept`; any other tensor as it is."""
    return tensor.tensor() if isinstance(tensor, Kept) else tensor


def _kept(tensor: Tensor) -> Tensor:
    data = tensor.data if isinstance(tensor, BlockTensor) else tensor
    if isinstance(data, np.ndarray) and data.nbytes > _WORTH_MOVING * memory.limit():
        return Kept(tensor, ScratchFile())
    return tensor


class SpillingDenseStorage(DenseStorage):
    """`DenseStorage` within the memory budget."""

    def keep(self, tensor: Tensor) -> Tensor:
        return _kept(tensor)

    def flat(self, tensor: Tensor) -> Array:
        return super().flat(in_memory(tensor))


class SpillingBlockStorage(BlockStorage):
    """`BlockStorage` within the memory budget."""

    def keep(self, tensor: Tensor) -> Tensor:
        return _kept(super().keep(tensor))

    def flat(self, tensor: Tensor) -> Array:
        return super().flat(in_memory(tensor))

    def to_dense(self, tensor: Tensor) -> Array:
        return super().to_dense(in_memory(tensor))
