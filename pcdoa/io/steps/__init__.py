"""From named arrays to a measurement, in the order of ``interpreting``. Each step returns its notes."""
