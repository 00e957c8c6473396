"""Models with a factor of very many levels, which is held as codes and never as columns."""
