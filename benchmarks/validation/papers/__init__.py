"""The simulation studies of the four papers."""
