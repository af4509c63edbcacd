"""Names that spell out excitation ranks, such as ccsdt and cisdtq. Needs no SymPy."""

from __future__ import annotations

import re

# Singles, doubles, triples, quadruples, pentuples, hextuples; from there on digits.
RANK_LETTERS = "sdtqph789"

_NAME = re.compile("(?:cc|ci)(" + "".join(f"{letter}?" for letter in RANK_LETTERS) + ")")


def ranks(name: str) -> tuple[int, ...] | None:
    """The ranks of a CC or CI method, or None if the name is not one.

    They are doubles alone, or all from singles up to at least doubles.

    >>> ranks("ccsdt"), ranks("cid"), ranks("cc2")
    ((1, 2, 3), (2,), None)
    """
    match = _NAME.fullmatch(name)
    letters = match[1] if match else ""
    if letters != "d" and not (len(letters) > 1 and RANK_LETTERS.startswith(letters)):
        return None
    return tuple(RANK_LETTERS.index(letter) + 1 for letter in letters)
