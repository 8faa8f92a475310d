"""The Java runtime, and child processes that end with their parent."""

import ctypes
import os
import re
import shutil
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

from pvstream.errors import PvstreamError

OLDEST = 17
_ADVICE = f"install Java {OLDEST} or later (on Debian, `apt install default-jre-headless`) or point JAVA_HOME at it."
_PR_SET_PDEATHSIG = 1


@cache
def java() -> str:
    """The `java` that Spark will use too: JAVA_HOME's, or else the one on the PATH."""
    home = os.environ.get("JAVA_HOME")
    found = shutil.which("java", path=str(Path(home) / "bin") if home else None)
    said = subprocess.run([found, "-version"], capture_output=True, text=True, check=False).stderr if found else ""
    version = re.search(r'version "(\d+)', said)
    if not found or not version:
        raise PvstreamError(f"Java was not found{f' in JAVA_HOME ({home})' if home else ''}: {_ADVICE}")
    if int(version[1]) < OLDEST:
        raise PvstreamError(f"{found} is too old: {_ADVICE}")
    return found


_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def die_with_parent() -> None:
    """As a `preexec_fn`: on Linux the child is stopped even if its parent is killed outright."""
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
