"""From a recording to what a recipe is given: screened channels, the band-pass and the axes."""
