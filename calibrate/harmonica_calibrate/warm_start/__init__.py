"""Calibrating from an earlier model: its filters give the first trains, and its units their ids."""
