"""To be exported from the package."""

__all__: list[str] = []
