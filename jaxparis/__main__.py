"""`python -m jaxparis`."""

import sys

from jaxparis.cli import main

sys.exit(main())
