"""Direction estimators: pure functions over a batch of trials, behind one registry."""
