"""What generated kernels call. Stored kernels import these names, so they never change."""

from .operations import add, contract, ladder, symmetrise, take

__all__ = ["add", "contract", "ladder", "symmetrise", "take"]
