"""The simulation studies behind docs/validation.md. Each module gives its `sections`."""
