"""Monte Carlo sweeps, their metrics, and the paper's presets."""
