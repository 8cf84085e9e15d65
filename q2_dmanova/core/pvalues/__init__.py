"""A file for each method of finding a p-value. `table.py` lists them."""
