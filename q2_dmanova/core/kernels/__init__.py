"""Symmetric matrices by tiles: their copies, residuals, powers and spectra."""
