"""From timestamps and counters to sample numbers, and slow signals over time, for files and streams alike."""
