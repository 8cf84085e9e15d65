"""What is learnt of a fitted kernel: its eigenvalues, its axes and the sums of its entries."""
