"""Avellaneda and Wu's trinomial tree."""

__all__: list[str] = []
