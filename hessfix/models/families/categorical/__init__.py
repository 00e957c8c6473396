"""Multinomial and ordered outcomes."""
