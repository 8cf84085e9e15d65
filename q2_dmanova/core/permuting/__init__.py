"""The permutation null: its arrangements, its moments, and the measuring of its tail."""
