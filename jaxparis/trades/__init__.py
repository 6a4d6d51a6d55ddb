"""Trades with dates, which resolve to contracts on a valuation date and a calendar."""
