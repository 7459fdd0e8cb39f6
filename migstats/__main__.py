"""Run the command line with ``python -m migstats``."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
