"""American vanillas."""

__all__: list[str] = []
