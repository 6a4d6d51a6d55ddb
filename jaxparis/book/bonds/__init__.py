"""Convertible bonds: their term sheets, and the result columns that only they have."""
