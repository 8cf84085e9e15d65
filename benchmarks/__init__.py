"""Speed beside other software, as ratios measured in one run."""
