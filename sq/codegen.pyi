# For mypy alone: the folder codegen/ is installed as sq.codegen. Not part of the wheel.
from codegen import compiler, emit, program, report

__all__ = ["compiler", "emit", "program", "report"]
