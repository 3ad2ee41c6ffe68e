"""The scenarios that come with the package. Light enough for `--help` and launch files."""

from pathlib import Path

FOLDER = Path(__file__).parent


def shipped_scenarios() -> dict[str, Path]:
    """The file of each shipped scenario, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}
