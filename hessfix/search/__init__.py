"""Finding the peaks of a log-likelihood or log posterior, and following its ridges."""
