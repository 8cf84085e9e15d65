"""The robust test's statistic, and its null of flipped signs."""
