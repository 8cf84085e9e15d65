"""What a reader should know of a result, and what to doubt in it."""
