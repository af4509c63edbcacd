"""Imports flow one way, as docs/architecture.md says, and little is loaded before it is needed."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"sq": "sq", "codegen": "sq.codegen", "generated": "sq.generated"}

# What each layer may import beside itself. All may import the exceptions and the monitor.
EVERYWHERE = ("sq.errors", "sq.monitor")
LAYERS = {
    "errors": (),
    "algebra": ("sq.algebra",),
    "theories": ("sq.algebra",),
    "codegen": ("sq.algebra", "sq.theories"),
    "runtime": (),
    "generated": ("sq.runtime",),
    "integrals": ("sq.runtime",),
    "solvers": ("sq.runtime", "sq.integrals"),
    "drivers": (
        "sq.algebra",
        "sq.theories",
        "sq.runtime",
        "sq.integrals",
        "sq.solvers",
        "sq.kernels",
    ),
}
LIBRARIES = {"sympy": ("algebra", "theories"), "pyscf": ("integrals",)}
PEERS_SOLVERS = tuple(f"pyscf.{name}" for name in ("cc", "ci", "fci", "mcscf", "mp", "tdscf"))


def imported(source, package):
    """The full name of all that a source imports, in functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def within(name, modules):
    return any(f"{name}.".startswith(f"{module}.") for module in modules)


def forbidden(layer, name):
    top = name.partition(".")[0]
    if within(name, (*PEERS_SOLVERS, "codegen", "generated")):
        return True
    if top in LIBRARIES:
        return layer not in LIBRARIES[top]
    allowed = (*EVERYWHERE, f"sq.{layer}", *LAYERS.get(layer, ("sq",)))
    return top == "sq" and not within(name, allowed)


def test_imports_flow_one_way():
    faults, layers = [], set()
    for folder, root in PACKAGES.items():
        for path in sorted((ROOT / folder).rglob("*.py")):
            parts = [*root.split("."), *path.relative_to(ROOT / folder).with_suffix("").parts]
            layers.add(parts[1])
            names = imported(path.read_text(encoding="utf-8"), ".".join(parts[:-1]))
            faults += [f"{'.'.join(parts)} -> {n}" for n in names if forbidden(parts[1], n)]
    assert layers >= set(LAYERS)
    assert faults == []


@pytest.mark.parametrize(
    ("layer", "statement"),
    [
        ("algebra", "from ..codegen import emit"),
        ("runtime", "def f():\n    from .. import kernels"),
        ("solvers", "import sympy"),
        ("integrals", "from pyscf import cc"),
        ("drivers", "from ..cli import main"),
    ],
)
def test_the_check_sees_a_wrong_import(layer, statement):
    assert any(forbidden(layer, name) for name in imported(statement, f"sq.{layer}"))


def loaded_by(code, **keywords):
    report = "; import sys; print(*{name.partition('.')[0] for name in sys.modules})"
    done = subprocess.run(
        [sys.executable, "-c", code + report], capture_output=True, text=True, **keywords
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_importing_sq_loads_no_library():
    assert not loaded_by("import sq") & {"matplotlib", "numpy", "pyscf", "scipy", "sympy"}


def test_symbolic_work_loads_no_numerical_library_but_numpy():
    loaded = loaded_by("import sq; sq.derive('ccsd')")
    assert "sympy" in loaded
    assert not loaded & {"matplotlib", "pyscf", "scipy"}


def test_a_shipped_kernel_derives_nothing():
    loaded = loaded_by("import sq; sq.run('water', 'ccsd(t)', basis='sto-3g')")
    assert "pyscf" in loaded
    assert not loaded & {"distributed", "matplotlib", "sympy"}


def test_arrays_run_without_pyscf():
    dimer = (
        "import sys; sys.modules['pyscf'] = None; import numpy as np, sq; "
        "g = np.zeros((2,) * 4); g[0, 0, 0, 0] = g[1, 1, 1, 1] = 3; "
        "x = sq.Integrals([[0, -1], [-1, 0]], g, electrons=2, order='chemist'); "
        "assert abs(sq.run(x, 'ccsd').e_total - -1) < 1e-8"  # (U - sqrt(U^2 + 16)) / 2
    )
    assert "numpy" in loaded_by(dimer)
