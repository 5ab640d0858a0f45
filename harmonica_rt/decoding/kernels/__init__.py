"""What compiled code stands on: the compiler's settings, the tiled product and the state box."""
