"""What a `Model` holds besides its filters, the frames that it counts in, and the limits of its calibration."""
