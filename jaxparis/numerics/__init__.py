"""Special functions, Laplace inversion, pytrees and batching. Nothing here knows finance."""
