"""The `windwatch` command of this checkout, run as a user would."""

import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

from service.cli.main import main
from tests.support.needs import ROOT


def command_line(*arguments):
    return [sys.executable, "-m", "service", *map(str, arguments)]


def environment(**more):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("WINDWATCH_")}
    return inherited | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"} | more


def windwatch(*arguments, cwd=None, **variables):
    done = subprocess.run(
        command_line(*arguments), capture_output=True, text=True, cwd=cwd, env=environment(**variables), timeout=240
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def windwatch_here(*arguments, **variables):
    """The same within this process, which saves a second of imports. Not for a service that gets to run."""
    out, err, status = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO(), None
    with (
        patch.object(sys, "argv", ["windwatch", *map(str, arguments)]),
        patch.dict(os.environ, environment(**variables), clear=True),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as ending:
            status = ending.code
    return subprocess.CompletedProcess(arguments, status, out.buffer.getvalue().decode(), err.getvalue())


def analyse_json(*arguments):
    done = windwatch_here("analyse", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
