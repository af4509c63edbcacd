"""The steps of a run: each joins kernels, integrals and a solver."""
