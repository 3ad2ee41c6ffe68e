"""Runs the command line as `python -m fg_control`."""

import sys

from fg_control.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
