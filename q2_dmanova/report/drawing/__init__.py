"""What all figures share: their style, colours, layout and files."""
