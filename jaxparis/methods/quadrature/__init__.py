"""Gaussian transitions between fixings."""

__all__: list[str] = []
