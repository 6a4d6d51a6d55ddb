"""`python -m jaxparis`."""

from jaxparis.cli import launch

launch()
