"""Trees of features: Newick, NEXUS, QIIME artifacts and scikit-bio objects."""
