"""A model as equations, for a terminal, LaTeX or a page."""
