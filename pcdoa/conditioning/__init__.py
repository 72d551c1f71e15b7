"""What the receivers did to the signal: ``learning`` finds that out once, and ``applying`` undoes it in any block."""
