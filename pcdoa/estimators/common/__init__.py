"""What the estimators share: batched algebra, peaks, tests of fit, and running a batch."""
