"""Compile C source into a shared library, once per user, source and processor."""

import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

# No -ffast-math: NaN must stay visible. The aggressive vectorizer only slows straight-line code.
_FLAGS = (
    "-O2",
    "-fPIC",
    "-shared",
    "-fno-math-errno",
    "-fno-tree-slp-vectorize",
    "-fno-semantic-interposition",
)
# Generic scheduling, since GCC's models of particular processors make this code slower.
_TUNINGS = (("-march=native", "-mtune=generic"), ("-mcpu=native",), ())
_PROCESSOR_FIELDS = ("model name", "flags", "Features", "CPU implementer", "CPU part")


def cache_directory() -> Path:
    """Where this user's compiled code is kept."""
    if chosen := os.environ.get("FG_CONTROL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fg_control"


def load_library(source: str) -> ctypes.CDLL | None:
    """The compiled `source`, or None, with a warning, where it cannot be compiled."""
    key = _digest("\0".join([source, *_FLAGS, *_TUNINGS[0], _processor()]).encode())
    try:
        return _load_through(_private(cache_directory()), key, source)
    except OSError as error:
        warnings.warn(
            f"cannot keep compiled code in {cache_directory()} ({error.strerror or error}), so "
            "every start compiles anew. Set FG_CONTROL_CACHE to a folder of your own",
            RuntimeWarning,
            stacklevel=1,
        )
    with tempfile.TemporaryDirectory(prefix="fg_control-") as directory:
        return _load_through(Path(directory), key, source)


def _private(directory: Path) -> Path:
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = directory.stat()
    # Whoever can write here can run code in the flight controller.
    if status.st_uid != os.geteuid() or status.st_mode & 0o002:
        raise PermissionError("other users can write to it")
    return directory.resolve()


def _load_through(directory: Path, key: str, source: str) -> ctypes.CDLL | None:
    path = _intact_file(directory, key)
    if path is None:
        # A second process waits here and then finds the first one's work.
        with (directory / f"{key}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            path = _intact_file(directory, key) or _compile(directory, key, source)
    return None if path is None else ctypes.CDLL(str(path))


def _intact_file(directory: Path, key: str) -> Path | None:
    """Loading a truncated library kills the process, so each file's name holds its checksum."""
    for path in directory.glob(f"{key}-*.so"):
        if path.stem == f"{key}-{_digest(path.read_bytes())}":
            return path
    return None


def _compile(directory: Path, key: str, source: str) -> Path | None:
    compiler = _compiler()
    if compiler is None:
        _warn_uncompiled("no C compiler was found (on Ubuntu: sudo apt install gcc)")
        return None
    with tempfile.TemporaryDirectory(dir=directory) as scratch:
        source_path, built = Path(scratch, "code.c"), Path(scratch, "code.so")
        source_path.write_text(source, encoding="utf-8")
        for tuning in _TUNINGS:
            command = [*compiler, *_FLAGS, *tuning, str(source_path), "-o", str(built), "-lm"]
            run = subprocess.run(command, capture_output=True, text=True, check=False)
            if run.returncode == 0:
                return built.replace(directory / f"{key}-{_digest(built.read_bytes())}.so")
    reasons = [line for line in run.stderr.splitlines() if "error" in line] or [run.stderr[-200:]]
    _warn_uncompiled(f"{compiler[0]} failed ({reasons[0].split('error: ')[-1]})")
    return None


def _compiler() -> list[str] | None:
    chosen = shlex.split(os.environ.get("CC", ""))
    candidates = [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]
    return next((command for command in candidates if shutil.which(command[0])), None)


def _warn_uncompiled(reason: str) -> None:
    warnings.warn(
        f"{reason}, so factors run in an interpreter: the same results, but too slow to fly",
        RuntimeWarning,
        stacklevel=1,
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


@cache
def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    except OSError:
        lines = [f"model name: {platform.processor()}"]
    features = sorted({line for line in lines if line.startswith(_PROCESSOR_FIELDS)})
    return "\n".join([platform.machine(), *platform.libc_ver(), *features])
