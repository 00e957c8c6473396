"""One file per kind of statsmodels model. Every file here is loaded, and registers itself with `adapts`."""
