"""The paper's estimators: JADE, then a matched filter (BSS-MF) or least squares (BSS-NLS)."""
