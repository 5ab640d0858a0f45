"""Scripted takes of the simulated muscle, for the benchmarks and the tests."""
