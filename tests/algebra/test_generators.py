"""Spin-free generators and spin operators."""

from itertools import product

import numpy as np
import pytest
import sympy
from fock_space import FockSpace

import sq
from sq import E, delta, summed

i, j, a, b, p, q, r, s, t, u = sq.indices("i j a b p q r s t u")
h = sq.tensor("h", 2, symmetric=True, real=True)
g = sq.tensor("g", 4, symmetric=[(0, 1), (2, 3)], permutations=[((2, 3, 0, 1), 1)], real=True)
H = summed(h[p, q] * E(p, q) + g[p, q, r, s] * E(p, q, r, s) / 2)


def test_commutators_of_generators():
    assert sq.commutator(E(p, q), E(r, s)) == sq.simplify(
        delta(q, r) * E(p, s) - delta(p, s) * E(r, q)
    )
    assert sq.equal(E(p, q, r, s), E(p, q) * E(r, s) - delta(q, r) * E(p, s))
    assert E(p, q, r, s) == E(r, s, p, q) != E(r, q, p, s)
    expected = (
        delta(q, r) * E(p, s, t, u)
        - delta(p, s) * E(r, q, t, u)
        + delta(q, t) * E(r, s, p, u)
        - delta(p, u) * E(r, s, t, q)
    )
    assert sq.equal(sq.commutator(E(p, q), E(r, s, t, u)), expected)


def test_the_closed_shell_energy():
    assert sq.expectation(H) == summed(2 * h[i, i] + 2 * g[i, i, j, j] - g[i, j, j, i])


def test_the_closed_shell_ccsd_energy():
    t1, t2 = sq.tensor("t1", "ov"), sq.tensor("t2", "oovv", permutations=[((1, 0, 3, 2), 1)])
    T = summed(t1[i, a] * E(a, i) + t2[i, j, a, b] * E(a, i) * E(b, j) / 2)
    energy = sq.expectation(sq.bch(H, T)) - sq.expectation(H)
    fock = h[i, a] + summed(2 * g[i, a, j, j] - g[i, j, j, a], j)
    pairs = (t2[i, j, a, b] + t1[i, a] * t1[j, b]) * (2 * g[i, a, j, b] - g[i, b, j, a])
    assert sq.equal(energy, summed(2 * fock * t1[i, a]) + summed(pairs))


def test_spin_algebra():
    x, y, z, plus, minus = map(sq.spin_operator, "xyz+-")
    squared = sq.spin_operator("squared")
    assert sq.commutator(plus, minus) == 2 * z
    assert sq.equal(sq.commutator(x, y), sympy.I * z)
    assert sq.equal(squared, x * x + y * y + z * z)
    assert sq.adjoint(plus) == minus
    for invariant in (squared, H, E(p, q)):
        assert all(sq.equal(sq.commutator(invariant, S), 0) for S in (z, plus))


def test_the_spin_of_excited_states():
    squared = sq.spin_operator("squared")
    triplet = sq.cre(a, "alpha") * sq.ann(i, "beta")
    assert sq.expectation(squared) == 0
    assert sq.expectation(sq.adjoint(triplet) * squared * triplet) == 2
    assert sq.expectation(E(i, a) * squared * E(a, i)) == 0


@pytest.mark.parametrize("vacuum", ["fermi", "physical"])
def test_products_of_generators_against_matrices(vacuum):
    space = FockSpace(2, 2)
    cre, ann = ([m.toarray() for m in ladders] for ladders in (space.cre, space.ann))
    generator = [
        [sum(cre[2 * x + n] @ ann[2 * y + n] for n in (0, 1)) for y in (0, 1)] for x in (0, 1)
    ]
    ordered = sq.wick(E(p, q) * E(r, s) * sq.cre(t, "beta"), vacuum=vacuum)
    for w, x, y, z, n in list(product((0, 1), repeat=5))[::3]:
        value = ordered.subs({p: w, q: x, r: y, s: z, t: n})
        expected = generator[w][x] @ generator[y][z] @ cre[2 * n + 1]
        if value != 0 or expected.any():
            np.testing.assert_allclose(sq.matrix(value, occupied=1, virtual=1), expected)


def test_the_spectrum_of_s_squared():
    values = np.linalg.eigvalsh(sq.matrix(sq.spin_operator("squared"), occupied=1, virtual=1))
    np.testing.assert_allclose(values, [0] * 5 + [0.75] * 8 + [2] * 3, atol=1e-12)
