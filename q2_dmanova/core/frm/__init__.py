"""The functional response model: a regression on pairs of samples."""
