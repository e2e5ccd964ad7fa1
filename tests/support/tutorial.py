"""Run the commands of docs/tutorial.md in a shell, as they are printed. Only the ports differ."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

from tests.support.command import environment
from tests.support.needs import ROOT, program
from tests.support.service import Service

TEXT = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
STEPS = re.findall(r"```sh\n(.*?)```\s*(?:```text\n(.*?)```)?", TEXT, re.DOTALL)  # commands, and their quoted output


class Terminal(ExitStack):
    """It starts at the top of a copy of the clone. `windwatch serve` runs until the terminal is closed."""

    def __init__(self, folder):
        super().__init__()
        program("curl", "curl")
        ignored = (ROOT / "examples/tutorial/.gitignore").read_text().splitlines()
        shutil.copytree(ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns(*ignored))
        self.folder = folder
        self.service = None
        self.preamble = f'windwatch() {{ {shlex.quote(sys.executable)} -m service "$@"; }}\n'
        self.preamble += 'curl() { command curl --silent --fail-with-body --noproxy "*" "$@"; }\n'

    def run(self, commands):
        """Run one block of commands, which must all succeed, and give what they print."""
        if commands.startswith("cd "):
            self.folder /= commands.split()[1]
            return ""
        if commands.startswith("windwatch serve "):
            self.service = self.enter_context(Service(self.folder, *commands.split()[2:]))
            return ""
        url = self.service.url if self.service else ""
        commands = commands.replace("http://127.0.0.1:8000", url)
        done = subprocess.run(
            ["sh", "-ec", self.preamble + commands],
            capture_output=True,
            text=True,
            cwd=self.folder,
            env=environment(WINDWATCH_URL=url),
            timeout=240,
        )
        assert done.returncode == 0, commands + done.stdout + done.stderr
        self.preamble += "".join(re.findall(r"^\w+=.*\n", commands, re.MULTILINE))  # variables outlive their block
        if self.service:
            self.service.calculated("t1")  # a reader is slower than the calculation
        return done.stdout
