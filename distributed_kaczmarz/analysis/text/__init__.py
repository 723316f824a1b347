"""How names, numbers and mathematics are written, in plain text, LaTeX, HTML, Markdown and matplotlib."""
