"""Special functions, solvers, derivative rules and pytrees. Nothing here knows finance."""
