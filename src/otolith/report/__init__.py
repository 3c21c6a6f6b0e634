"""Figures, the HTML page and the terminal summary. Only `page` imports Matplotlib."""
