"""Setting up, packaging and measuring the project. None of this is installed."""
