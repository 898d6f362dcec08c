"""Least squares and ridge fits on columns of runs, on subsets of them, and on polynomials."""
