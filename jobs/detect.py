"""`spark-submit jobs/detect.py` takes the flags of `pvstream detect`."""

import sys

from pvstream.cli import main

if __name__ == "__main__":
    main(["detect", *sys.argv[1:]])
