"""Each source's own signal."""
