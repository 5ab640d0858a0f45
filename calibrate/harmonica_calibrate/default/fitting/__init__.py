"""Fits causal filters and detectors to the trains that were found."""
