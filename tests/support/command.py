"""The `windwatch` command of this checkout, run as a user would."""

import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from service.cli.main import main
from tests.support.forking import Fork
from tests.support.needs import ROOT


def command_line(*arguments):
    return [sys.executable, "-m", "service", *map(str, arguments)]


def environment(**more):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("WINDWATCH_")}
    return inherited | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"} | more


def start(*arguments, stdout, stderr, cwd=None, fresh=False, forked=False, **variables):
    """The running command, which appends its output to the files at `stdout` and `stderr`.

    In a test it is a fork, unless `fresh` asks for a new interpreter or a variable such as TZ needs one.
    A benchmark gets a new interpreter, as its start and its memory count, unless it asks to be `forked`.
    """
    env = environment(**variables)
    if (forked or "PYTEST_VERSION" in env) and not fresh and all(name.startswith("WINDWATCH_") for name in variables):
        return Fork(arguments, cwd, env, stdout, stderr)
    with stdout.open("ab") as out, stderr.open("ab") as err:
        return subprocess.Popen(command_line(*arguments), stdout=out, stderr=err, cwd=cwd, env=env)


def windwatch(*arguments, **options):
    """Run it to its end. The options are those of `start`."""
    with TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = start(*arguments, stdout=out, stderr=err, **options)
        try:
            done = subprocess.CompletedProcess(arguments, process.wait(240), out.read_text(), err.read_text())
        finally:
            process.kill()
    assert "Traceback" not in done.stderr, done.stderr
    return done


def windwatch_here(*arguments, **variables):
    """The same within this process, where a test can patch it. Not for a service that gets to run."""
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
