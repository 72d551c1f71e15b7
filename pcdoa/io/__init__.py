"""Files in and out: one reader for each format, one step that interprets arrays, and export."""
