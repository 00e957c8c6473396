"""State space, exponential smoothing and Markov switching models."""
