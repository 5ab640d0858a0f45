"""What benchmarks and tests put in place of a model, a decoder, a daemon or a person's browser."""
