"""Distance matrices: a file for each layout, and `source.py`, which chooses among them."""
