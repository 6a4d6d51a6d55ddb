"""Convertible bonds."""

__all__: list[str] = []
