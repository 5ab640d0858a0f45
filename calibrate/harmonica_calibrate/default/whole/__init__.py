"""Reads the units that the levels have found through a whole trial, looking both ways."""
