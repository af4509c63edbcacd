import random

import numpy as np
import pytest

from sq.runtime import add, contract, ladder, symmetrise, take


def random_contraction(seed):
    pick = random.Random(seed)
    letters = pick.sample("abcdefg", pick.randint(1, 6))
    sizes = {letter: pick.choice([0, 1, 2, 3, 3, 7, 7, 7]) for letter in letters}
    groups = [[], [], []]
    for letter in letters:
        for group in pick.sample(groups, 2):
            group.insert(pick.randint(0, len(group)), letter)
    rng = np.random.default_rng(seed)
    arrays = [rng.normal(size=[sizes[x] for x in g]) if g else rng.normal() for g in groups]
    first, second, result = ("".join(group) for group in groups)
    return f"{first},{second}->{result}", *arrays


def test_contract_equals_einsum_for_any_layout():
    for seed in range(1500):
        spec, a, b, out = random_contraction(seed)
        expected = np.einsum(spec, a, b)
        np.testing.assert_allclose(contract(spec, a, b), expected, atol=1e-11, err_msg=spec)
        expected = out - 0.5 * expected
        np.testing.assert_allclose(contract(spec, a, b, -0.5, out), expected, atol=1e-11)


@pytest.mark.parametrize(
    "spec",
    ["iacb,ic->ab", "ic,iacb->ba", "iabc,jci->jab", "iabc,jb->iajc", "iabc,cb->ai", "acb,jb->ajc"],
)
def test_large_operands_that_are_not_one_matrix(spec):
    rng = np.random.default_rng(0)
    sizes = {"i": 3, "j": 2, "a": 29, "b": 30, "c": 31}
    a, b = (rng.normal(size=[sizes[x] for x in part]) for part in spec.split("->")[0].split(","))
    np.testing.assert_allclose(contract(spec, a, b), np.einsum(spec, a, b), atol=1e-11)


@pytest.mark.parametrize("scale", [1, -1, 0.25])
def test_add_permutes_and_never_shares_memory(scale):
    a = np.random.default_rng(0).normal(size=(3, 3, 4))
    assert not np.shares_memory(add("ija->ija", a, scale), a)
    np.testing.assert_allclose(add("ija->aji", a, scale), scale * a.T)
    np.testing.assert_allclose(add("iia->a", a, scale, np.ones(4)), 1 + scale * a.trace())


def test_symmetrise_ladder_and_take():
    rng = np.random.default_rng(1)
    x, w = rng.normal(size=(2, 2, 3, 3)), rng.normal(size=(3, 3, 3, 3))
    expected = x - x.transpose(1, 0, 2, 3) + x.transpose(1, 0, 3, 2)
    np.testing.assert_allclose(symmetrise(x, "ijab", "-jiab", "+jiba"), expected)
    np.testing.assert_allclose(ladder(w, x), np.einsum("ijcd,abcd->ijab", x, w))
    np.testing.assert_array_equal(take(x, 1, 0), x[1, 0])
