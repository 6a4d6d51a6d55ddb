"""Binomial and trinomial trees, and counts of their paths."""

__all__: list[str] = []
