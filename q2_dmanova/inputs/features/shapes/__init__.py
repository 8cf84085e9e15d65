"""Tables that are no plain grid of samples by features."""
