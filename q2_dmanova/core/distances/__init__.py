"""Distances between the rows of a sparse table, as they are or as the mean of all rarefactions."""
