"""Convertible bonds with dates: rows of a book, and term sheets, which are read as one such row."""
