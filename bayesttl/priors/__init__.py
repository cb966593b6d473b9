"""Distributions of the coefficients, and the syntax of their files."""
