"""What is known of units: their spike trains, intervals and waveforms."""
