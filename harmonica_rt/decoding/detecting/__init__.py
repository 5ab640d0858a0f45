"""From frames to spikes: the level of effort, its filters, detection and peel-off."""
