"""A matrix known by its products, and the search space in which eigensolvers diagonalise it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]

# A unit vector that keeps less than this outside the search space adds nothing but noise.
_DEPENDENT = 1e-7


def _unchanged(vector: np.ndarray) -> np.ndarray:
    return vector


@dataclass(frozen=True)
class Operator:
    """A real square matrix on flat vectors. None of its functions may write to its argument.

    `diagonal` need only be rough: it orders the guesses and preconditions. `project` maps onto
    the vectors that stand for states, where the parameters are redundant or a spin is selected;
    nothing outside its range is ever searched. `metric` multiplies by the overlap matrix S, if
    that is not the identity; `symmetric` then says that S times the matrix is symmetric.
    """

    multiply: Map
    diagonal: np.ndarray
    symmetric: bool = True
    project: Map = _unchanged
    metric: Map = _unchanged


class Subspace:
    """Orthonormal vectors, their products with an operator, and the operator's matrix in them."""

    def __init__(self, operator: Operator, capacity: int) -> None:
        self.operator = operator
        self.capacity = min(capacity, operator.diagonal.size)
        self.products = 0
        self._matrix = np.zeros((0, 0))
        self._basis = np.empty((self.capacity, operator.diagonal.size))
        self._images = np.empty_like(self._basis)

    def __len__(self) -> int:
        return len(self._matrix)

    def add(self, vector: np.ndarray) -> bool:
        """Take in the part of `vector` that is new; false if there is none, or no room."""
        size = len(self)
        unit = self._new_direction(vector) if size < self.capacity else None
        if unit is None:
            return False
        image = self.operator.project(self.operator.multiply(unit))
        self.products += 1
        self._basis[size], self._images[size] = unit, image
        self._matrix = np.pad(self._matrix, (0, 1))
        column = self._basis[: size + 1] @ self.operator.metric(image)
        self._matrix[:, size] = column
        if self.operator.symmetric:
            self._matrix[size] = column
        else:
            self._matrix[size] = self._images[: size + 1] @ self.operator.metric(unit)
        return True

    def _new_direction(self, vector: np.ndarray) -> np.ndarray | None:
        # Every pass projects anew: normalising a small remainder magnifies the rounding errors
        # outside the physical space, where the operator has eigenvalues of zero.
        basis, length = self._basis[: len(self)], float(np.linalg.norm(vector))
        for _ in range(3):
            vector = self.operator.project(vector)
            vector = vector - (basis @ self.operator.metric(vector)) @ basis
            left = float(np.sqrt(abs(vector @ self.operator.metric(vector))))
            if not left > _DEPENDENT * length:
                return None
            vector /= left
            if left > 0.1 * length:
                break
            length = 1.0
        return vector

    def ritz(self) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues by ascending real part, and their coefficients in columns.

        Complex pairs stand side by side, the one with the positive imaginary part first.
        """
        if self.operator.symmetric:
            return np.linalg.eigh(self._matrix)
        values, coefficients = np.linalg.eig(self._matrix)
        order = np.argsort(values.real, kind="stable")
        return values[order], coefficients[:, order]

    def vector(self, value: complex, coefficients: np.ndarray) -> np.ndarray:
        """A Ritz vector. A complex pair gives its real part and its imaginary part."""
        return real_part(value, coefficients) @ self._basis[: len(self)]

    def residual(self, value: complex, coefficients: np.ndarray) -> np.ndarray:
        """(A - value) times a Ritz vector, made real in the same way."""
        image = real_part(value, coefficients) @ self._images[: len(self)]
        image -= self.vector(value, value * coefficients)
        return image

    def shrink(self, columns: np.ndarray) -> np.ndarray:
        """Keep the span of these real combinations; returns the new basis in terms of the old."""
        rotation, _ = np.linalg.qr(columns)
        old, new = rotation.shape
        for rows in (self._basis, self._images):
            for start in range(0, rows.shape[1], 1 << 14):
                part = slice(start, start + (1 << 14))
                rows[:new, part] = rotation.T @ rows[:old, part]
        self._matrix = rotation.T @ self._matrix @ rotation
        return rotation


def real_part(value: complex | np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Real vectors that span what complex conjugate pairs of eigenvectors span."""
    return np.where(np.imag(value) < 0, coefficients.imag, coefficients.real)
