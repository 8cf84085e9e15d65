"""Distances that are sums over features, and each feature's part of an effect."""
