"""Backward induction: one loop, the clocks as tables, and the methods that are built on them."""
