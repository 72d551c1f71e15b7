"""One file a format: bytes in, named arrays out, and no opinion on what the arrays mean."""
