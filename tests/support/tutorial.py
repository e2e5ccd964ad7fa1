"""Follow docs/tutorial.md: its commands in a shell, as they are printed, and its set-up in a browser."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

from playwright.sync_api import expect

from tests.support import forms
from tests.support.command import environment
from tests.support.needs import ROOT, program
from tests.support.service import Service

TEXT = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
STEPS = re.findall(r"```sh\n(.*?)```\s*(?:```text\n(.*?)```)?", TEXT, re.DOTALL)  # commands, and their quoted output
SERVE = "windwatch serve\n"


def fill_in_the_new_test(tab):
    """Steps 1 to 3 up to saving, with the values that the text gives."""
    tab.page.goto(tab.url)
    expect(tab.card("From a file")).to_be_visible()
    forms.drop(tab, ROOT / "examples/tutorial/logger.dat", ROOT / "examples/tutorial/curve.csv")
    expect(forms.field(tab, "Rated power (kW)")).to_have_value("2000")
    forms.confirm_columns(tab)
    for _ in range(2):
        tab.press("Add to Parties")
    forms.fill(tab, dict(re.findall(r"^\| ([A-Z].*?) \| `(.*?)` \|", TEXT, re.MULTILINE)))
    for start, end in re.findall(r"from (\d+)° to (\d+)°", TEXT):
        forms.drag_on_rose(tab, int(start), int(start) + 10, int(end), radius=80)
    expect(forms.result(tab)).to_contain_text(re.search(r"gives a TER of ([\d.]+\d)", TEXT)[1])


def save_the_new_test(tab, service):
    forms.save(tab)
    tab.page.wait_for_url("**/turbines/t1/performance")
    service.calculated("t1", rows=1008)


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
        if commands == SERVE:
            self.service = self.enter_context(Service(self.folder))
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
        self.folder = self.folder.joinpath(*re.findall(r"^cd (.*)", commands, re.MULTILINE))
        if self.service:
            self.service.calculated("t1")  # a reader is slower than the calculation
        return done.stdout
