"""A run of the decoder as a story that can be kept, told, and gone through again."""
