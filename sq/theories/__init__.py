"""Theories: operators in, equations out."""
