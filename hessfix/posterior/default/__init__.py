"""The default prior: a plane that undoes the inflation of slopes, and weak priors that are centred on no effect."""
