"""`spark-submit jobs/refit.py` takes the flags of `pvstream refit`."""

import sys

from pvstream.cli import main

if __name__ == "__main__":
    main(["refit", *sys.argv[1:]])
