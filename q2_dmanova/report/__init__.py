"""A Result in, files out. Nothing here computes a statistic."""
