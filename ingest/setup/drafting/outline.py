"""A plan being drafted: its keys with their remarks, written out as TOML."""

import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import tomlkit

from ingest.errors import printable

_WIDTH = 118


class DraftKey(NamedTuple):
    value: Any
    remark: str = ""
    is_set: bool = True
    """A line that is not set is written as a comment, for the user to fill in."""


Keys: TypeAlias = dict[str, DraftKey]


def guess(value: Any, why: str) -> DraftKey:
    return DraftKey(value, f"GUESS: {why}")


def placeholder(example: Any, remark: str = "") -> DraftKey:
    return DraftKey(example, remark, is_set=False)


class DraftInstrument(NamedTuple):
    keys: Keys
    applied: tuple[float, float] | None = None
    """The slope and offset that the logger has applied to its signal, if they are known."""

    def calibrate(self, slope: float, offset: float) -> None:
        """Set the slope and offset that turn the logger's scaled values into calibrated ones."""
        if self.applied:
            gain = slope / self.applied[0]
            shift = round(offset - self.applied[1] * gain, 9)
            applied = "{:g} and {:g}".format(*self.applied)
            why = f"from the logger's {applied} to the calibration's {slope:g} and {offset:g}"
            if (gain, shift) != (1, 0) or "slope" in self.keys:
                self.keys.update(slope=DraftKey(gain, why), offset=DraftKey(shift))


@dataclass
class DraftPlan:
    turbine: Keys = field(default_factory=dict)
    farm: Keys = field(default_factory=dict)
    site: Keys = field(default_factory=dict)
    reference: Keys = field(default_factory=dict)
    rules: Keys = field(default_factory=dict)
    source: Keys = field(default_factory=dict)
    channels: Keys = field(default_factory=dict)
    instruments: list[DraftInstrument] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """Paragraphs for the end of the plan."""

    def text(self, title: str) -> str:
        tables = [
            ("[turbine]", self.turbine),
            ("[farm]", self.farm),
            ("[site]", self.site),
            ("[reference]", self.reference),
            ("[rules]", self.rules),
            ("[[sources]]", self.source),
            ("[sources.channels]", self.channels),
            *(("[[instruments]]", each.keys) for each in self.instruments),
        ]
        parts = ["\n".join([heading, *map(_line, keys, keys.values())]) for heading, keys in tables if keys]
        text = "\n\n".join([_comment(title), *parts, *map(_comment, self.remarks)]) + "\n"
        return text.encode(errors="replace").decode()  # a file's name need not be valid Unicode


def _comment(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def _line(key: str, line: DraftKey) -> str:
    remark = f"  # {printable(line.remark)}" if line.remark else ""
    return f"{'' if line.is_set else '# '}{key} = {_toml_value(line.value)}{remark}"


def _toml_value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"  # 2000, not 2000.0, and no rounding noise
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table.as_string()
    return str(tomlkit.item(value).as_string())
