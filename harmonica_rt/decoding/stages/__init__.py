"""From samples to spikes: the band-pass, the filter banks, peel-off and detection."""
