"""What is known of units: their trains' intervals, and their waveforms."""
