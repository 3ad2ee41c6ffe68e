"""What a log told, and the parameter file that says so."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from fg_control.parameters.syntax import SECTION_KEY


@dataclass(frozen=True)
class Estimate:
    """A value with its standard deviation, or else why the log cannot tell it."""

    value: float = math.nan
    sigma: float = math.nan
    why_not: str = ""

    def __str__(self) -> str:
        return "left out" if self.why_not else f"{rounded(self.value):g} ± {self.sigma:.2g}"


@dataclass(frozen=True)
class Setting:
    """One parameter, by its dotted name. Without a value it is only a comment."""

    node: str
    name: str
    value: float | tuple[float, ...] | None
    comments: Sequence[str]


def rounded(value: float) -> float:
    return round(float(value), 4) + 0.0


def parameter_text(heading: Sequence[str], settings: Sequence[Setting]) -> str:
    """ROS parameter YAML. A node needs at least one value, since ROS refuses an empty section."""
    lines = [line for text in heading for line in _comment(text, "")]
    for node in dict.fromkeys(setting.node for setting in settings):
        lines += ["", f"/**/{node}:", f"  {SECTION_KEY}:"]
        for setting in (each for each in settings if each.node == node):
            lines += [line for text in setting.comments for line in _comment(text, "    ")]
            if isinstance(setting.value, tuple):
                numbers = ", ".join(f"{each:.4f}" for each in setting.value)
                lines.append(f"    {setting.name}: [{numbers}]")
            elif setting.value is not None:
                lines.append(f"    {setting.name}: {setting.value:.4f}")
    return "\n".join(lines) + "\n"


def _comment(text: str, indent: str) -> list[str]:
    # A file's name may hold what would end the comment, or what YAML refuses.
    printable = "".join(letter if letter.isprintable() else "?" for letter in text)
    first, later = f"{indent}# ", f"{indent}#   "
    return textwrap.wrap(printable, 100, initial_indent=first, subsequent_indent=later)
