"""Turns a statsmodels object or a plain function into a `Likelihood`. The only place that knows model classes."""
