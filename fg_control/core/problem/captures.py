"""A key that changes whenever tracing a function again could give another expression.

Tracing freezes the globals, closure and attributes that a function reads. Without this key, a
constant that was changed between two factors would silently keep its old value.
"""

import dis
import sys
from collections import deque
from collections.abc import Hashable
from functools import cached_property, lru_cache, partial
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

_DEPTH = 6
_CONSTANT_PACKAGES = {"casadi", "fg_control", "numpy", "scipy", *sys.stdlib_module_names}
_GLOBALS, _ATTRIBUTES = ("LOAD_GLOBAL",), ("LOAD_ATTR", "LOAD_METHOD")
_AS_THEY_ARE = (float, int, str, type(None))


def fingerprint(value: Any, names: tuple[str, ...] = (), depth: int = _DEPTH) -> Hashable:
    """A snapshot of `value`. Of an object it takes the attributes among `names`."""
    if type(value) is FunctionType and depth:
        return _of_function(value, depth - 1)
    if isinstance(value, _AS_THEY_ARE):
        return value
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if depth == 0:
        return _identity(value)
    depth -= 1
    if isinstance(value, (ModuleType, type)):
        home = value.__module__ if isinstance(value, type) else value.__name__
        return value if _is_constant(home) else _of_object(value, names, depth)
    if isinstance(value, MethodType):
        return _of_method(value.__func__, value.__self__, depth)
    if isinstance(value, partial):
        bound = (value.args, value.keywords)
        return fingerprint(value.func, (), depth), fingerprint(bound, _names(value.func), depth)
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, tuple | list | deque | set):
        return type(value), *[fingerprint(item, names, depth) for item in value]
    if callable(value) and isinstance(call := type(value).__call__, FunctionType):
        return _of_method(call, value, depth)
    if type(value).__hash__ is None and hasattr(type(value), "__getitem__"):
        return object()  # A table that may have changed unseen, so nothing matches it.
    return _of_object(value, names, depth)


@lru_cache(maxsize=1024)
def _is_constant(module: str) -> bool:
    return module.partition(".")[0] in _CONSTANT_PACKAGES


def _of_function(function: FunctionType, depth: int) -> Hashable:
    closure, scope = function.__closure__, function.__globals__
    if not closure and _is_constant(scope.get("__name__", "")):
        return function
    names = _names(function)
    read = [scope[name] for name in _names_in(function.__code__, _GLOBALS) if name in scope]
    if function.__defaults__ or function.__kwdefaults__:
        read += [function.__defaults__, function.__kwdefaults__]
    for cell in closure or ():
        try:
            read.append(cell.cell_contents)
        except ValueError:
            read.append(None)
    for item in read:
        if isinstance(item, FunctionType):  # It may be handed any of the others.
            names += _names(item)
    return function.__code__, *[fingerprint(item, names, depth) for item in read]


def _of_method(function: Any, owner: Any, depth: int) -> Hashable:
    return fingerprint(function, (), depth), _of_object(owner, _names(function), depth)


def _of_object(value: Any, names: tuple[str, ...], depth: int) -> Hashable:
    read = [_attribute(value, name) for name in names]
    return _identity(value), *[fingerprint(item, names, depth) for item in read]


def _attribute(owner: Any, name: str) -> Any:
    """What `owner.name` depends on, found without running any of the owner's code."""
    is_class = isinstance(owner, type)
    if not is_class and name in getattr(owner, "__dict__", ()):
        return vars(owner)[name]
    classes = (owner if is_class else type(owner)).__mro__
    found = next((vars(each)[name] for each in classes if name in vars(each)), None)
    if isinstance(found, MemberDescriptorType):
        return getattr(owner, name, None)
    if isinstance(found, staticmethod):
        return found.__func__
    if isinstance(found, classmethod):
        found = found.__func__
    elif isinstance(found, property):
        found = found.fget
    elif isinstance(found, cached_property):
        found = found.func
    return MethodType(found, owner) if isinstance(found, FunctionType) else found


def _identity(value: Any) -> Hashable:
    try:
        hash(value)
    except TypeError:
        # A bound method compares its owner by identity, and keeps that id from being reused.
        return MethodType(_identity, value)
    return (value,)


def _names(function: Any) -> tuple[str, ...]:
    return _names_in(function.__code__, _ATTRIBUTES) if isinstance(function, FunctionType) else ()


@lru_cache(maxsize=1024)
def _names_in(code: CodeType, operations: tuple[str, ...]) -> tuple[str, ...]:
    """The names that these operations load, also in nested functions and comprehensions."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    inner = [_names_in(each, operations) for each in code.co_consts if isinstance(each, CodeType)]
    return tuple(sorted(names.union(*inner)))
