"""Models of the underlying, with their curves and credit."""
