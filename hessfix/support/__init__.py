"""Small helpers that know nothing of statistics. Any folder may import them."""
