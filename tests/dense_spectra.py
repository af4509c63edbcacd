"""Whole spectra of small molecules, by dense diagonalisation of PySCF's matrices."""

from functools import cache

import numpy as np
from pyscf import cc, ci, gto, scf, tdscf
from pyscf.cc import eom_gccsd, eom_rccsd, eom_uccsd

# Geometry in angstrom, basis, and the number of unpaired electrons.
MOLECULES = {
    "water": ("O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", "sto-3g", 0),
    "h2": ("H 0 0 0; H 0 0 0.8", "cc-pvdz", 0),
    "be": ("Be 0 0 0", "6-31g", 0),
    "lih": ("Li 0 0 0; H 0 0 1.6", "6-31g", 0),
    "bh": ("B 0 0 0; H 0 0 1.23", "6-31g", 0),
    "n2": ("N 0 0 0; N 0 0 1.1", "sto-3g", 0),
    "c2": ("C 0 0 0; C 0 0 1.25", "sto-3g", 0),
    "methane": (
        "C 0 0 0; H .63 .63 .63; H .63 -.63 -.63; H -.63 .63 -.63; H -.63 -.63 .63",
        "sto-3g",
        0,
    ),
    "two-h2": ("H 0 0 0; H 0 0 1.4; H 0 30 0; H 0 30 1.4", "6-31g", 0),
    "h4": ("H 0 0 0; H 0.1 0 1.3; H 1.6 0.3 0; H 1.5 0 1.5", "6-31g", 0),
    "nh2": ("N 0 0 0.14; H 0 0.8 -0.49; H 0 -0.8 -0.49", "sto-3g", 1),
    "ch2": ("C 0 0 0.1; H 0 0.99 -0.32; H 0 -0.99 -0.32", "sto-3g", 2),
    "h3": ("H 0 0 0; H 0 0.9 0.5; H 0 -0.9 0.5", "6-31g", 1),
    "li": ("Li 0 0 0", "6-31g", 1),
}

_EOM = {
    "rhf": {"singlet": eom_rccsd.EOMEESinglet, "triplet": eom_rccsd.EOMEETriplet,
            "ip": eom_rccsd.EOMIP, "ea": eom_rccsd.EOMEA},
    "uhf": {"ee": eom_uccsd.EOMEESpinKeep, "sf": eom_uccsd.EOMEESpinFlip,
            "ip": eom_uccsd.EOMIP, "ea": eom_uccsd.EOMEA},
    "ghf": {"ee": eom_gccsd.EOMEE, "ip": eom_gccsd.EOMIP, "ea": eom_gccsd.EOMEA},
}  # fmt: skip


@cache
def mean_field(name, kind=None):
    atoms, basis, unpaired = MOLECULES[name]
    mole = gto.M(atom=atoms, basis=basis, spin=unpaired, verbose=0)
    if kind == "ghf":
        return scf.addons.convert_to_ghf(mean_field(name))
    build = {"rohf": scf.ROHF, "uhf": scf.UHF, None: scf.HF}[kind]
    return build(mole).run(conv_tol=1e-13, conv_tol_grad=1e-9, max_cycle=200)


@cache
def ccsd(name, kind=None, frozen=0):
    solver = cc.CCSD(mean_field(name, kind), frozen=frozen)
    return solver.run(conv_tol=1e-11, conv_tol_normt=1e-9, max_cycle=300)


def matrix_of(multiply, size):
    return np.array([multiply(unit) for unit in np.eye(size)]).T


@cache
def eom_spectrum(name, states, kind=None):
    """All eigenvalues, without the zeros of PySCF's redundant parameters."""
    solver = ccsd(name, kind)
    family = "ghf" if kind == "ghf" else "uhf" if isinstance(solver.t1, tuple) else "rhf"
    eom = _EOM[family][states](solver)
    imds = eom.make_imds()
    matrix = matrix_of(lambda vector: eom.matvec(vector, imds), eom.vector_size())
    if states == "sf":  # PySCF flips both ways; alpha to beta comes first in each rank
        singles, doubles = eom.vector_to_amplitudes(np.arange(1.0, len(matrix) + 1))
        down = np.concatenate([x.ravel() for x in (singles[0], doubles[1], doubles[2])])
        kept = np.unique(abs(down[down != 0])).astype(int) - 1
        matrix = matrix[np.ix_(kept, kept)]
    values = np.sort(np.linalg.eigvals(matrix).real)
    return values[abs(values) > 1e-10] if family == "rhf" else values


@cache
def cisd_spectrum(name):
    """Excitation energies of closed-shell CISD singlets, or of unrestricted CISD."""
    solver = ci.CISD(mean_field(name))
    integrals, size = solver.ao2mo(), solver.vector_size()

    def multiply(vector):
        c0, c1, c2 = solver.cisdvec_to_amplitudes(vector)
        if not isinstance(c2, tuple):
            c2 = (c2 + c2.transpose(1, 0, 3, 2)) / 2
        return solver.contract(solver.amplitudes_to_cisdvec(c0, c1, c2), integrals)

    values = np.sort(np.linalg.eigvals(matrix_of(multiply, size)).real)
    values = values[abs(values) > 1e-10]
    return values[1:] - values[0]


def singles(name, method, count, singlet=True):
    """PySCF's CIS or RPA, asked for so many roots that it can miss none of the first `count`."""
    solver = (tdscf.TDA if method == "cis" else tdscf.TDHF)(mean_field(name))
    solver.singlet = singlet
    solver.run(nstates=count + 20, conv_tol=1e-8)
    return solver.e[:count], solver.oscillator_strength()[:count]
