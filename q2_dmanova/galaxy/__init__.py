"""Galaxy tools for the `q2-dmanova` command: writing them, and serving their jobs."""
