"""Symmetric matrices by tiles: their products, copies and powers."""
