"""What the methods that work backwards from maturity share: the loop, the clocks and the sizes."""
