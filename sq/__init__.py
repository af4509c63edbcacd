"""Second quantization from operators to energies."""
