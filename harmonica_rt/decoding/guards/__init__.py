"""Whether the spikes can be trusted: electrodes, scale, angle and each unit's health."""
