"""`python -m jaxparis`."""

from _jaxparis_launcher import launch

launch()
