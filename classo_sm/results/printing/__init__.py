"""Set results as text, HTML, LaTeX or CSV, with users' text kept as text."""
