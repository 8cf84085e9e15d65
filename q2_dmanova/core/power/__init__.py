"""The power of a future study, from the variation in a pilot."""
