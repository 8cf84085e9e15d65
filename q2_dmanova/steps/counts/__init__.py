"""From a table of counts to distances: reading, filtering, scaling and writing."""
