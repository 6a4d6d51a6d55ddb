"""Dassios and Lim's recursion."""

__all__: list[str] = []
