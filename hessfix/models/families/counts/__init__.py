"""Poisson, negative binomial and generalized Poisson counts: plain, truncated, zero-inflated and with a hurdle."""
