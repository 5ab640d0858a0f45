"""Puts the tracks that were chosen from a file on one clock, by the times that the file states."""
