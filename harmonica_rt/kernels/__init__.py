"""What the numerics stand on: the compiler's settings, the tiled product, the state box and the solver."""
