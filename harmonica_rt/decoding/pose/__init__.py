"""Where the joint is, by the EMG alone, and how that and the sensor steer the filters."""
