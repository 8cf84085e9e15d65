"""Sample metadata: a file for each format, and `source.py`, which chooses among them."""
