"""Batched sums over rows and groups, links and special functions."""
