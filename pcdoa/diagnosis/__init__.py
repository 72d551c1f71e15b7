"""From a fit to an answer: its angles in degrees, its findings, and whether to believe it."""
