"""The lowest states of one spin in the space of all determinants, whatever their irreps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..integrals.active import ActiveSpace
from .davidson import Operator, Report, Save, Spectrum, lowest_roots
from .determinant_states import Spin
from .determinants import DeterminantHamiltonian

# The share of other spins in a vector that is left alone.
_IMPURITY = 1e-8
# How many states of higher spin are passed over, where they cannot be projected out.
MOST_PASSED_OVER = 8


class State(NamedTuple):
    """A total energy, with c[alpha string, beta string]."""

    energy: float
    c: np.ndarray
    converged: bool


@dataclass(frozen=True)
class States:
    """States in ascending order: fewer than were asked for only if no more were found."""

    hamiltonian: DeterminantHamiltonian
    states: list[State]
    converged: bool
    iterations: int


def lowest_states(
    space: ActiveSpace,
    electrons: tuple[int, int],
    count: int,
    *,
    common: bool,
    overlap: np.ndarray | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
    report: Report | None = None,
    guesses: Sequence[np.ndarray] = (),
    save: Save | None = None,
) -> States:
    """The lowest states with S = M = (alpha - beta) / 2.

    In `common` orbitals the higher spins are projected out. Otherwise spin is only approximate:
    given the `overlap` of the alpha with the beta orbitals, states nearer to a higher spin are
    passed over, and without it every state counts. The other options are those of `davidson`.
    """
    symmetric = common and electrons[0] == electrons[1]
    hamiltonian = DeterminantHamiltonian(
        space.core, space.integrals, electrons, symmetric=symmetric
    )
    spin = Spin(hamiltonian.alpha, hamiltonian.beta)

    def solve(wanted: int) -> tuple[Spectrum, list[State]]:
        found = lowest_roots(
            [operator],
            wanted,
            guesses=[[x for x in guesses if x.shape == operator.diagonal.shape]],
            tolerance=tolerance,
            max_iterations=max_iterations,
            report=report,
            save=save,
        )
        return found, [
            State(space.constant + root.value, hamiltonian.unpack(root.vector), root.converged)
            for root in found.roots
        ]

    if common:
        diagonal = hamiltonian.elements(hamiltonian.spin_averaged_diagonal())
        operator = Operator(
            hamiltonian.product, diagonal, project=_Projector(hamiltonian, spin, diagonal.size)
        )
    else:
        operator = Operator(hamiltonian.product, hamiltonian.elements(hamiltonian.diagonal()))
    iterations = 0
    for extra in (0, 1, 3, MOST_PASSED_OVER):
        found, states = solve(count + extra)
        iterations += found.iterations
        if not common and overlap is not None:
            states = list(filter(partial(_has_lowest_spin, spin, overlap), states))
        if len(states) >= count or len(found.roots) < count + extra or not found.converged:
            break
    return States(hamiltonian, states[:count], found.converged, iterations)


def _has_lowest_spin(spin: Spin, overlap: np.ndarray, state: State) -> bool:
    """Whether <S^2> is nearer to M (M + 1) than to (M + 1) (M + 2)."""
    left, _, right = np.linalg.svd(overlap)
    return spin.square(state.c, left @ right) < (spin.projection + 1) ** 2


class _Projector:
    """Löwdin's projector on flat vectors, skipped where it would change nothing.

    It costs as much as a product with H, and only guesses and grown rounding errors need it. One
    dot product with a random vector of the other spins measures how much of them there is.
    """

    def __init__(self, hamiltonian: DeterminantHamiltonian, spin: Spin, size: int) -> None:
        self._hamiltonian, self._spin = hamiltonian, spin
        noise = np.random.default_rng(1).standard_normal(size)
        self._probe = noise - self._purify(noise)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        if abs(self._probe @ vector) <= _IMPURITY * np.linalg.norm(vector):
            return vector
        return self._purify(vector)

    def _purify(self, vector: np.ndarray) -> np.ndarray:
        hamiltonian = self._hamiltonian
        step = 2 if hamiltonian.symmetric else 1  # a symmetric state has no odd spin
        return hamiltonian.pack(self._spin.purify(hamiltonian.unpack(vector), step))
