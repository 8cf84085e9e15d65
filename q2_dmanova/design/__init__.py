"""From a formula and its variables to the models and hypotheses of the core."""
