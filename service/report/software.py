"""Names the software that computed a result."""

from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_DECIDING = ("stream_calc/**/*.py", "service/report/*.py", "service/segment_table.py", "dashboard/report/*")


@cache
def software() -> str:
    """The build is a hash of the code behind the figures and the report, which may change within one version."""
    build = sha256()
    for pattern in _DECIDING:
        for path in sorted(_ROOT.glob(pattern), key=Path.as_posix):
            build.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"windwatch {version('windwatch')}, build {build.hexdigest()[:8]}"
