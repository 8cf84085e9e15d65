"""The papers' own p-values, as published."""
