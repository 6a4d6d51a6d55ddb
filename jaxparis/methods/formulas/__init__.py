"""Prices by formula: closed forms, Laplace transforms and the American integral equation."""
