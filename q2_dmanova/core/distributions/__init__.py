"""The tails of the distributions that the p-values are referred to."""
