"""Maps of the samples beside the PCoA, and arrows on any of them."""
