"""From recorded targets to the readout of a model's outputs."""
