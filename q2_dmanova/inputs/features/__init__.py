"""Feature tables and their taxonomy."""
