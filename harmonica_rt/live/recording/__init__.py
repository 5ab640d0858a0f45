"""The session file that grows while streams are read."""
