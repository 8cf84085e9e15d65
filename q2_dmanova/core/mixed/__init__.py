"""The mixed model of samples that belong together: its covariance, and the fits under it."""
