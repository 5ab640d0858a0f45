"""Whether the spikes can be trusted: electrodes, artefacts, amplitude and each unit's health."""
