"""Lab Streaming Layer: finding streams, reading and aligning them, and playing into them."""
