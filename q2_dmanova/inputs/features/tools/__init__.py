"""One reader for each tool, written from the definition of its tables."""
