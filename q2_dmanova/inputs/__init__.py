"""Distance matrices and metadata, from files or objects."""
