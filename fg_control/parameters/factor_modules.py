"""Loads the Python modules in which users add factors of their own."""

import importlib
import os
import runpy
import traceback
from collections.abc import Sequence
from typing import Any

from fg_control.errors import InputError
from fg_control.parameters.declaration import parameter


def declare_factor_modules(hook: str) -> tuple[str, ...]:
    """Read-only, so that nobody can run code in a flying node by setting a parameter."""
    return parameter(
        (),
        f"Python modules, or .py files, whose `{hook}` adds factors. A relative path starts at "
        "the YAML file.",
        read_only=True,
        names_files=True,
    )


def run_factor_modules(modules: Sequence[str], hook: str, target: Any) -> None:
    """Call each module's function `hook` with `target`."""
    for module in modules:
        try:
            if module.endswith(".py") and not os.path.isfile(module):
                raise InputError("no such file")
            is_file = module.endswith(".py")
            names = runpy.run_path(module) if is_file else vars(importlib.import_module(module))
            if not callable(names.get(hook)):
                raise InputError(f"it has no function {hook}")
            names[hook](target)
        except InputError as error:
            raise InputError(f"factor_modules: {module}: {error}") from error
        except (Exception, SystemExit) as error:  # The user's code can fail in any way.
            cause = f"{type(error).__name__}: {error}{_place(error, module)}"
            raise InputError(f"factor_modules: {module}: {cause}") from error


def _place(error: BaseException, module: str) -> str:
    """The last line of the user's own module that ran, which a library's says little about."""
    own = [
        f" ({frame.f_code.co_filename}:{line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if module in (frame.f_code.co_filename, frame.f_globals.get("__name__"))
    ]
    return own[-1] if own else ""
