"""Checkpoints and pickles of studies, and the means of recognising a stored replicate."""
