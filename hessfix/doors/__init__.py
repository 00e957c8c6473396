"""Ways in for what is no statsmodels fit: a Hessian alone, a curve, and the fits of lmfit and iminuit."""
