"""Orthogonality statistics and Cramér–Rao bounds."""
