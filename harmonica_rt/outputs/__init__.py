"""What a controller follows: the outputs, and the drive."""
