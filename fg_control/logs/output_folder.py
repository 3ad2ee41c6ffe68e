"""The folder into which a command writes, checked before the work that fills it."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from fg_control.errors import InputError

_DEFAULT_PARENT = Path("fg_control_out")


def prepare_output_folder(
    folder: Path | None, default_name: str, outputs: Collection[str], inputs: Collection[Path]
) -> Path:
    """Make the folder. Refuse it if an output is an input, also by a symbolic or hard link."""
    chosen = folder or _DEFAULT_PARENT / re.sub(r"^\.+", "_", default_name)
    try:
        # Made first, because a path such as `new/../logs` leads nowhere until then.
        chosen.mkdir(parents=True, exist_ok=True)
        if folder is None:
            (_DEFAULT_PARENT / ".gitignore").write_text("*\n", encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"cannot make the folder {chosen}: {error.strerror}; choose another with --out"
        ) from error
    for target in (chosen / name for name in outputs):
        if target.exists() and any(target.samefile(source) for source in inputs):
            raise InputError(f"{target} is an input and would be overwritten; choose another --out")
        if target.is_dir():
            raise InputError(f"{target} is a folder; choose another --out")
    if not os.access(chosen, os.W_OK):
        raise InputError(f"cannot write into {chosen}; choose another folder with --out")
    return chosen
