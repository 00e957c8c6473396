"""The checks that need the posterior itself, and not only its draws."""
