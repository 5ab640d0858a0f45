"""Keeps what is written safe from crashes, full disks and other writers."""
