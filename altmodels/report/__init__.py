"""Results in words: summaries as text, HTML, LaTeX and CSV."""
