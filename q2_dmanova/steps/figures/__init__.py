"""What the figures need of a study, beside its tests."""
