"""`python -m jaxscore`."""

import sys

from jaxscore.cli import main

if __name__ == "__main__":
    sys.exit(main())
