"""What a `Model` holds besides its filters, the frames that it counts in, and its limits."""
