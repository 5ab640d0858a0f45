"""What learns while decoding goes on: waveforms and covariances, and from them better filters."""
