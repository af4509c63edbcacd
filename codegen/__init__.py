"""The compiler: equations in, a Python module out."""
