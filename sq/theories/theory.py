"""A ground-state theory: an energy, and the residuals whose zero fixes the amplitudes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

from ..algebra.equations import Equation, EquationSet
from ..algebra.lowering import to_equation
from ..algebra.symmetry import antisymmetric
from ..errors import AlgebraError

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9 _.,+*()\[\]-]{0,63}")
_INTEGRALS = ("f", "v", "h", "delta")


class Theory:
    """A theory that `sq.run` can solve, on every kind of reference.

    `energy` is the correlation energy, and `residuals[n]` the equation for the amplitudes of
    `cluster(n)`. Both are in spin orbitals, as `project` returns them.

    >>> import sq
    >>> H, T = sq.hamiltonian(), sq.cluster(2)
    >>> linear = H + sq.commutator(H, T)
    >>> sq.Theory("cepa0", energy=sq.project(linear, 0), residuals={2: sq.project(linear, 2)})
    <Theory cepa0, ranks 2>
    """

    def __init__(self, name: str, energy: Any, residuals: Mapping[int, Any]) -> None:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise AlgebraError(
                f"{name!r} cannot name a theory: start with a letter or digit, and use at most "
                "64 letters, digits, spaces and _.,+*()[]-"
            )
        _check_ranks(name, residuals)
        self.name = name
        self.energy = energy
        self.ranks = tuple(sorted(residuals))
        self._residuals = {rank: residuals[rank] for rank in self.ranks}
        self._check()

    @property
    def residuals(self) -> Mapping[int, Any]:
        """The residual of each rank."""
        return MappingProxyType(self._residuals)

    @cached_property
    def equations(self) -> EquationSet:
        """The spin-orbital equations as the compiler takes them."""
        parts = {"energy": self.energy} | {f"residual {n}": x for n, x in self.residuals.items()}
        lowered = []
        for label, expression in parts.items():
            try:
                lowered.append(to_equation(expression, label.replace(" ", "")))
            except AlgebraError as error:
                raise AlgebraError(f"{label} of {self.name}: {error}") from None
        doc = f"The {self.name} correlation energy and amplitude residuals."
        return EquationSet(self.name, doc, tuple(lowered), tuple(f"t{n}" for n in self.ranks))

    def __repr__(self) -> str:
        return f"<Theory {self.name}, ranks {', '.join(map(str, self.ranks))}>"

    def _check(self) -> None:
        energy, *residuals = self.equations.equations
        if energy.result.spaces:
            raise AlgebraError(f"the energy of {self.name} has free indices; use project(..., 0)")
        self._check_tensors("the energy", energy)
        for rank, residual in zip(self.ranks, residuals, strict=True):
            label = f"residual {rank}"
            if residual.terms:
                self._check_shape(label, residual, rank)
            self._check_tensors(label, residual)
            if all(f"t{rank}" != f.block.name for term in residual.terms for f in term.factors):
                raise AlgebraError(
                    f"{label} of {self.name} does not contain t{rank} and cannot determine it; "
                    f"include cluster({rank}) in the operator, or leave the residual out"
                )

    def _check_shape(self, label: str, residual: Equation, rank: int) -> None:
        spaces = residual.result.spaces
        if spaces != "o" * rank + "v" * rank:
            raise AlgebraError(
                f"{label} of {self.name} must have {rank} occupied and {rank} virtual free "
                f"indices like t{rank}, but has {spaces.count('o')} and {spaces.count('v')} "
                f"among {len(spaces)}; use project(..., {rank})"
            )
        if residual.result.symmetry.runs != antisymmetric(rank, rank).runs:
            raise AlgebraError(
                f"{label} of {self.name} is not antisymmetric in its occupied and in its "
                f"virtual indices, as t{rank} is; use project(..., {rank})"
            )

    def _check_tensors(self, label: str, equation: Equation) -> None:
        shapes = {f"t{n}": ("o" * n + "v" * n, antisymmetric(n, n)) for n in self.ranks}
        for block in sorted({f.block for term in equation.terms for f in term.factors}):
            if block.name in _INTEGRALS or shapes.get(block.name) == block[1:3]:
                continue
            if block.name in shapes:
                cause = f"which is not the tensor of cluster({block.name[1:]})"
            elif re.fullmatch("t[0-9]+", block.name):
                cause = f"but there is no residual {block.name[1:]} to determine it"
            else:
                cause = "but only hamiltonian() and cluster() give tensors that have values"
            raise AlgebraError(f"{label} of {self.name} contains {block.name}, {cause}")


def _check_ranks(name: str, residuals: Any) -> None:
    if not isinstance(residuals, Mapping) or not residuals:
        raise AlgebraError(
            f"the residuals of {name} must map each rank to its equation, such as {{2: R2}}"
        )
    for rank in residuals:
        if type(rank) is not int or rank < 1:
            raise AlgebraError(
                f"the residuals of {name} have the key {rank!r}; ranks are 1, 2, ..."
            )
