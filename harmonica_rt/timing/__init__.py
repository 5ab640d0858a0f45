"""From timestamps and counters to sample numbers, for files and live streams alike."""
