"""Tables, and their text, HTML, LaTeX, Markdown and CSV."""
