"""SAFE and its baselines: samples to frequencies. Knows nothing of radar."""
