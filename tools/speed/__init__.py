"""Benchmarks of speed, memory and endurance. Run each as `python -m tools.speed.NAME`."""
