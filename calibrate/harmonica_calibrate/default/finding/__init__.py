"""Finds spike trains, looking freely ahead."""
