"""What the reader is told to doubt."""
