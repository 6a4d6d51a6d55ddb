"""Whether a number without a unit is a fraction or a percentage."""

LARGEST_BARE: dict[str, float] = {"vol": 5.0, "rate": 1.0, "dividend_yield": 1.0}
"""From these sizes on, a number without a % sign was more likely meant in percent."""
