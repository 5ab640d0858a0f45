"""Where the joint is, by the EMG alone, how that and the sensor steer the filters, and their checks."""
