"""Kernels written by `sq generate`. Do not edit."""
