"""From samples to spikes: the band-pass, the filter banks, peel-off, detection, and the signal's measures."""
