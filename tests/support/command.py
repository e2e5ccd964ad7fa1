"""The `windwatch` command of this checkout, run as a user would."""

import json
import os
import subprocess
import sys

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


def analyse_json(*arguments):
    done = windwatch("analyse", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
