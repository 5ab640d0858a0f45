"""From the units' activity to what a controller follows."""
