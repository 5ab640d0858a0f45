"""Published decoders to compare with. docs/benchmark.md lists how each departs from its paper."""
