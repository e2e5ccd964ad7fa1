"""What a test needs from outside the checkout. Without it, the test skips and says how to get it."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip("needs the public data sets in a folder `shared` beside the checkout: see docs/development.md")
    return path


def program(name, package):
    """The path of a program. Debian keeps servers off a user's PATH, so their folders are searched too."""
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"))[::-1])]
    found = shutil.which(name, path=os.pathsep.join(folders))
    if not found:
        pytest.skip(f"needs {name}: install the package `{package}` (apt install {package})")
    return found
