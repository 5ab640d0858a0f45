"""Tensor operations that know nothing of units."""
