"""Molecules, integral files and the orbital blocks of the Hamiltonian."""
