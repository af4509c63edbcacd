"""Method names, and the driver that runs each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Method:
    """A method as the user named it."""

    name: str  # in lower case: "ccsd(t)", "mp8", "eom-ip-ccsdt"
    driver: str | None  # a module of this folder; None for Hartree-Fock
    theory: Any = None  # the user's own Theory, if it is not built in
    parent: Method | None = None  # the ground state under an EOM method
    sector: str | None = None  # of an EOM method: "ee", "ip", "ea" or "sf"
