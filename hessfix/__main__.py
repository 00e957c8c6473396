"""Run the command as `python -m hessfix`."""

import sys

from hessfix.cli import main

if __name__ == "__main__":
    sys.exit(main())
