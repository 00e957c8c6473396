"""Quantities of interest, computed from the draws."""
