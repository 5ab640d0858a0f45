"""Tensor operations that both recipes use."""
