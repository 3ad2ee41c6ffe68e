"""Writes docs/parameters.md and this release's stored test file from the declarations."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fg_control.cli.version import VERSION
from fg_control.parameters.catalog import node_parameters
from fg_control.parameters.declaration import Declaration
from fg_control.parameters.files import write_parameter_file
from fg_control.parameters.values import Leaf, fields_of, flatten, leaves
from fg_control.simulation.scenarios.parameters import ScenarioParameters

CHECKOUT = Path(__file__).resolve().parents[1]
SECTIONS = {**node_parameters(), "scenario": ScenarioParameters}

INTRODUCTION = """\
# Parameters

<!-- Written by `make docs` from the declarations in the source. Do not edit. -->

The nodes, `fg-control fly --params` and `fg-control replay --params` read the same ROS parameter
YAML. Give only what differs from the defaults. Each section is a node, but for `scenario`, which says
how [a simulated flight](simulator.md#scenarios) is run and judged.

```yaml
/**/mpc:
  ros__parameters:
    reference:
      kind: circle
```

| Subject | Rule |
| --- | --- |
| Sections | `mpc` is that node with no namespace, `/uav1/mpc` the one in `/uav1`, `/**/mpc` the one in any, and `/**` every node. A later section or file wins. `fg-control` takes the namespace that the file uses. |
| Other nodes | Their sections are left alone, with a warning where `fg-control` reads the file or where they hold our keys. A key under `/**` must belong to a node on this page or to ROS, as `use_sim_time` does. |
| Keys | Nested or dotted. A misspelt or repeated key is refused with its file and line. |
| Names | The name of an obstacle or a source is made of a to z, A to Z, 0 to 9, `_` and `-`. |
| No effect | A key whose *Only if* does not hold is named in a warning, at the start or when it is set. Keys that a later file switches off are not, nor the defaults in a file that repeats ten or more of them, as a dump does. |
| Angles | Radians. One beyond a full turn brings a warning, since it is probably in degrees. |
| Numbers | `50` serves for `50.0`. `1e-3` and `0,5` are numbers. NaN, infinity and `1,000` are refused. |
| Lists | A range holds for each element. ROS's own parser wants one type in a list: `[0.0, 0.0, 1.5]`. `[]` and `[""]` are empty. |
| Text | Quote `y`, `n`, `on` and `off`, which ROS reads as booleans. |
| In flight | `ros2 param set` changes any parameter that is not marked *start-up only*. |
| Size | See [the limits](files.md#limits). |
| Later releases | A key keeps its name, unit and meaning, so a stored file stays valid. |
"""  # noqa: E501

TABLE_HEAD = ["| Name | Default | Unit | Allowed | Meaning |", "| --- | --- | --- | --- | --- |"]


def page() -> str:
    lines = [INTRODUCTION.rstrip()]
    for section, kind in SECTIONS.items():
        lines += ["", f"## {section}", *_tables(kind(), "", "")]
    return "\n".join(lines) + "\n"


def _tables(params: Any, prefix: str, note: str) -> Iterator[str]:
    """One table for a group's own values, then those of the groups inside it."""
    own = [leaf for leaf in leaves(params) if "." not in leaf.name]
    if own:
        yield from ["", f"### `{prefix[:-1]}`"] if prefix else []
        yield from ["", note] if note else []
        yield from ["", *TABLE_HEAD, *(_row(prefix, leaf) for leaf in own)]
    for name, field in fields_of(type(params)).items():
        value, condition = getattr(params, name), _only_if(field.declaration)
        if field.is_named:
            template, description = field.group(), field.declaration.description.rstrip(".")
            note = f"{description}. A key under a new name adds one.{_presets(value, template)}"
            yield from _tables(template, f"{prefix}{name}.<name>.", note + condition)
        elif field.group:
            yield from _tables(value, f"{prefix}{name}.", condition.lstrip())


def _only_if(declaration: Declaration) -> str:
    return f" *Only if {declaration.only_if.text}.*" if declaration.only_if else ""


def _presets(members: dict[str, Any], template: Any) -> str:
    defaults = flatten(template)
    sentences = []
    for name, member in members.items():
        differences = ", ".join(
            f"`{key}: {json.dumps(value)}`"
            for key, value in flatten(member).items()
            if value != defaults.get(key)
        )
        sentences.append(
            f" `{name}` exists from the start{differences and ', with '}{differences}."
        )
    return "".join(sentences)


def _row(prefix: str, leaf: Leaf) -> str:
    declaration = leaf.declaration
    bounds = {">": declaration.above, "≥": declaration.minimum, "≤": declaration.maximum}
    allowed = [f"{sign} {bound:.12g}" for sign, bound in bounds.items() if bound is not None]
    allowed += [f"`{choice}`" for choice in declaration.choices]
    if leaf.kind.is_list and leaf.kind.length is None:
        allowed.append(f"up to {declaration.most_items:,} values")
    meaning = " ".join(declaration.description.split()).rstrip(".") + "." + _only_if(declaration)
    if declaration.enables_group:
        meaning += " *The rest of this group counts only while it is on.*"
    cells = [
        f"`{prefix}{leaf.name}`",
        f"`{json.dumps(leaf.value)}`",
        declaration.unit,
        ", ".join(allowed),
        meaning + (" *Start-up only.*" if declaration.read_only else ""),
    ]
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def main() -> None:
    (CHECKOUT / "docs" / "parameters.md").write_text(page(), encoding="utf-8")
    write_parameter_file(
        CHECKOUT / "test" / "parameters" / "stored" / f"{VERSION}.yaml",
        {section: flatten(kind()) for section, kind in SECTIONS.items()},
    )


if __name__ == "__main__":
    main()
