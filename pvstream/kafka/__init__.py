"""Topics, and the local broker."""
