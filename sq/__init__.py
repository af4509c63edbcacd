"""Second quantization, from operators to energies.

>>> import sq
>>> Hbar = sq.bch(sq.hamiltonian(), sq.cluster(1, 2))
>>> [len(sq.terms(sq.project(Hbar, rank))) for rank in (0, 1, 2)]
[3, 14, 31]

Each public name is imported when it is first used, so `import sq` loads neither SymPy nor NumPy.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# The public names, by the module that defines them.
_PUBLIC = {
    "algebra.calculus": "derivative substitute",
    "algebra.diagrams": "diagram",
    "algebra.evaluation": "evaluate",
    "algebra.generators": "E spin_operator",
    "algebra.indices": "indices",
    "algebra.manipulation": "adjoint as_real equal of_order select simplify terms",
    "algebra.matrices": "matrix",
    "algebra.operators": "amplitude ann bare_hamiltonian cluster cre deexcitation determinant "
    "excitation fluctuation fock hamiltonian n_body",
    "algebra.overlines": "contractions",
    "algebra.printing": "latex text",
    "algebra.secondquant": "from_secondquant",
    "algebra.spaces": "subspaces",
    "algebra.storage": "from_json to_json",
    "algebra.summation": "summed",
    "algebra.tensors": "delta occupation tensor tensors",
    "algebra.wick": "anticommutator bch commutator exp expectation normal project wick",
    "calculation": "run",
    "compiling": "derive explain",
    "drivers.methods": "eom",
    "drivers.spectrum": "plot_spectrum",
    "errors": "AlgebraError ConvergenceError InputError ResourceError SqError SqWarning",
    "integrals.arrays": "Integrals",
    "result": "Result",
    "scanning": "scan",
    "theories.theory": "Theory",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sq' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
