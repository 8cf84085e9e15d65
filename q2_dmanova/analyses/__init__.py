"""A module or a folder for each action: inputs in, a `Record` out."""
