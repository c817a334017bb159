"""Reports and the book: what the shipped notebooks display, and how it becomes HTML and PDF."""
