"""Iterative solvers. They hold no working equations."""
