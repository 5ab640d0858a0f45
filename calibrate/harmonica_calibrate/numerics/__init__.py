"""Array operations that several steps use."""
