"""Indices, tensors, operators and Wick's theorem."""
