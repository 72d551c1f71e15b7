"""What is done to a recording before any source is sought in it."""
