"""From samples to frames: the band-pass, its notches, and the repair of failed electrodes."""
