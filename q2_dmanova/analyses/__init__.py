"""A file per action, inputs in and a Result out, and the steps that they share."""
