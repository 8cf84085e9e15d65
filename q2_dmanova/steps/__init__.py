"""The steps that the actions share."""
