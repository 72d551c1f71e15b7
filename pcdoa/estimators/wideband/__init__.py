"""The fits over a wide band, in which all the frequency bins share the directions."""
