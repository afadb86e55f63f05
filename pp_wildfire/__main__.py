"""`python -m pp_wildfire` is the command line."""

import sys

from pp_wildfire.cli import main

if __name__ == "__main__":
    sys.exit(main())
