"""How large an effect is, and how it looks, from leaving out one unit at a time."""
