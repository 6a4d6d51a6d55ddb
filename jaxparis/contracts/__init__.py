"""Payoffs, triggers and their clocks, and the contracts made of them. Nothing here prices."""
