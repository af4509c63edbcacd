"""The options of a run: the keywords of `sq.run`, which are also the flags of `sq run`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user asked for, checked and normalised. None means "not given"."""

    # The input.
    basis: str | Mapping[str, str] | None = None
    charge: int | None = None
    multiplicity: int | None = None
    unit: str | None = None
    cartesian: bool = False
    frame: int | None = None
    # The reference determinant.
    reference: str | None = None
    occupied: str | None = None
    keep_orbitals: bool = False
    stability: str | None = None
    # The correlated step.
    frozen: int | None = None
    frozen_core: bool = False
    active: tuple[int, int] | None = None
    conv_tol: float = 1e-8
    max_iterations: int = 100
    roots: int | None = None
    states: str | None = None
    density_fit: bool | str = False
    symmetry: bool = True
    # What is reported.
    properties: bool = False
    polarizability: bool = False
    molden: Path | None = None
    spectrum: Path | None = None
    # Resources.
    max_memory: int | None = None
    scratch: Path | None = None
    checkpoint: Path | None = None
    scheduler: Any = None
