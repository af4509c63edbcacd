"""Explicit matrices in the Fock space of a few spin orbitals, built without sq.

The occupied orbitals come first. Amplitudes are stored occupied first, and t[i, j, a, b]
belongs to the string a+ b+ j i.
"""

from functools import reduce
from itertools import combinations, permutations, product
from math import factorial

import numpy as np
from scipy import sparse


def sign(order):
    return (-1) ** sum(a > b for a, b in combinations(order, 2))


def antisymmetrised(array, split):
    """The part of `array` that is antisymmetric in the first `split` axes and in the others."""
    total = np.zeros_like(array)
    for left, right in product(permutations(range(split)), permutations(range(split, array.ndim))):
        total += sign(left) * sign(right) * array.transpose(left + right)
    return total / factorial(split) / factorial(array.ndim - split)


def random_integrals(rng, size):
    """A symmetric matrix, far from diagonal, and (pq|rs) with the symmetry of real orbitals."""
    fock = rng.normal(size=(size, size))
    factors = rng.normal(size=(size, size, size))
    factors = factors + factors.transpose(0, 2, 1)
    return fock + fock.T, np.einsum("xpq,xrs->pqrs", factors, factors) / size


def physicists(eri):
    """<pq||rs> from (pq|rs)."""
    return eri.transpose(0, 2, 1, 3) - eri.transpose(0, 2, 3, 1)


def exp(matrix):
    """The exponential of a nilpotent matrix."""
    total = term = np.eye(len(matrix))
    for n in range(1, len(matrix)):
        term = term @ matrix / n
        if not term.any():
            break
        total = total + term
    return total


def commutator(a, b):
    return a @ b - b @ a


class FockSpace:
    """Operators are dense matrices over all 2^n determinants, so keep n at 8 or so."""

    def __init__(self, occupied, virtual):
        self.occupied, self.virtual, self.size = occupied, virtual, occupied + virtual
        self.dimension = 2**self.size
        self.cre = [self._creator(p) for p in range(self.size)]
        self.ann = [matrix.T.tocsr() for matrix in self.cre]
        self.identity = np.eye(self.dimension)
        self.reference = self.identity[2**occupied - 1]

    def _creator(self, p):
        empty = [n for n in range(self.dimension) if not n >> p & 1]
        signs = [(-1.0) ** (n % 2**p).bit_count() for n in empty]
        filled = [n | 1 << p for n in empty]
        return sparse.csr_array((signs, (filled, empty)), shape=(self.dimension,) * 2)

    def string(self, created, annihilated):
        """p+ q+ ... s r, for created = (p, q, ...) and annihilated = (r, s, ...)."""
        factors = [self.cre[p] for p in created] + [self.ann[p] for p in reversed(annihilated)]
        return reduce(lambda a, b: a @ b, factors, sparse.identity(self.dimension, format="csr"))

    def operator(self, tensor):
        """The n-body operator of a tensor[p, q, ..., r, s, ...] that is antisymmetric by side."""
        sets = list(combinations(range(self.size), tensor.ndim // 2))
        return sum(tensor[p + r] * self.string(p, r) for p in sets for r in sets).toarray()

    def normal_ordered(self, fock, v):
        """F_N and V_N for a Fock matrix and <pq||rs>."""
        o = slice(self.occupied)
        mean_field = np.einsum("piqi->pq", v[:, o, :, o])
        parts = self.operator(fock), self.operator(v) - self.operator(mean_field)
        return [x - (self.reference @ x @ self.reference) * self.identity for x in parts]

    def _excitations(self, holes, particles):
        for i in combinations(range(self.occupied), holes):
            for a in combinations(range(self.virtual), particles):
                yield i + a, self.string([self.occupied + p for p in a], i)

    def excitation(self, amplitudes, holes=None):
        """The excitation operator of antisymmetric amplitudes with `holes` occupied axes."""
        holes = amplitudes.ndim // 2 if holes is None else holes
        strings = self._excitations(holes, amplitudes.ndim - holes)
        return sum(amplitudes[index] * string for index, string in strings).toarray()

    def project(self, operator, holes, particles=None):
        """<excited| operator |0> for every excited determinant, as antisymmetric amplitudes."""
        particles = holes if particles is None else particles
        state = operator @ self.reference
        result = np.zeros((self.occupied,) * holes + (self.virtual,) * particles)
        for index, string in self._excitations(holes, particles):
            result[index] = (string @ self.reference) @ state
        return antisymmetrised(result, holes) * factorial(holes) * factorial(particles)

    def random_amplitudes(self, rng, holes, particles=None):
        particles = holes if particles is None else particles
        shape = (self.occupied,) * holes + (self.virtual,) * particles
        return antisymmetrised(rng.normal(size=shape), holes)

    def blocks(self, name, tensor):
        """Every occupied and virtual block of a tensor over all orbitals, by key."""
        ranges = {"o": slice(self.occupied), "v": slice(self.occupied, None)}
        return {
            f"{name}_{''.join(spaces)}": tensor[tuple(ranges[s] for s in spaces)]
            for spaces in product("ov", repeat=tensor.ndim)
        }
