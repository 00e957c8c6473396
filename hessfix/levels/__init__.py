"""The levels of large factors: how they are read as codes, maximized out for the diagnosis and the tests, and drawn."""
