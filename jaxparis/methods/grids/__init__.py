"""Finite differences."""

__all__: list[str] = []
