"""The checkpoint file."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike


class Checkpoint:
    """Named sections of arrays that outlive the process. Without a file it keeps nothing."""

    active = False

    def load(self, section: str) -> dict[str, np.ndarray] | None:
        """What was last saved under this name, or None."""
        return None

    def save(self, section: str, arrays: Mapping[str, ArrayLike]) -> None:
        """Replace one section and keep the others."""
