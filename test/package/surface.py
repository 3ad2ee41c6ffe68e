"""The public surface as lines of text. A release's lines are stored in released/.

python test/package/surface.py > test/package/released/VERSION.txt
"""

import contextlib
import inspect
import io
import json
import re
import runpy
import socket
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest

import fg_control as fg
from fg_control.cli.main import _parser, main
from fg_control.parameters.catalog import node_parameters
from fg_control.parameters.values import look_up, possible_names

CHECKOUT = Path(fg.__file__).resolve().parents[1]
# What is internal, ROS's own, or there only with tf2_ros.
_NOT_PINNED = re.compile("/_|/tf|parameter|type_description")
_NODES = {
    "estimator": "EstimatorNode",
    "mpc": "MpcNode",
    "simulator": "SimulatorNode",
    "px4_bridge": "Px4Bridge",
}


def _signature(name, function):
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return
    is_starred = [each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in parameters]
    needed = [
        p.name
        for p, star in zip(parameters, is_starred, strict=True)
        if p.default is p.empty and not star
    ]
    yield f"{name} needs ({', '.join(needed)})"
    for place, each in enumerate(parameters):
        where = "by keyword" if each.kind is each.KEYWORD_ONLY else f"at {place}"
        is_plain = isinstance(each.default, str | int | float | tuple | None)
        yield f"{name} takes {each.name} {where}" + (f" = {each.default!r}" if is_plain else "")


def python():
    for module in map(import_module, ("fg_control", "fg_control.factors", "fg_control.sets")):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            yield name
            if callable(value):
                yield from _signature(name, value)
            if not inspect.isclass(value) or issubclass(value, Exception):
                continue
            for member in {*dir(value), *getattr(value, "__annotations__", ())}:
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if callable(method := getattr(value, member, None)):
                        yield from _signature(f"{name}.{member}", method)


def commands():
    for name, command in _parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"{name} {flag} ({type(action).__name__.strip('_')}, nargs {action.nargs})"
                yield from (f"{name} {flag} {choice}" for choice in action.choices or ())


def summaries():
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        short = Path(folder, "short.yaml")
        short.write_text("scenario: {ros__parameters: {duration_s: 4.0}}")
        main(["fly", "geofence", "--params", str(short), "--out", folder])
        keys = json.loads(Path(folder, "summary.json").read_text())
        rows = [f"{tick / 100},0,0,0,0,0,9.81\n" for tick in range(600)]
        (imu := Path(folder, "still.csv")).write_text("".join(["t,wx,wy,wz,ax,ay,az\n", *rows]))
        rows = [f"{tick / 10} 0 0 0 0 0 0 1\n" for tick in range(60)]
        (poses := Path(folder, "still.tum")).write_text("".join(rows))
        main(["replay", f"--imu={imu}", f"--odometry={poses}", f"--truth={poses}", "--out", folder])
        replayed = json.loads(Path(folder, "summary.json").read_text())
    yield from (f"replay reports {key}" for key in replayed)
    yield from (f"fly reports {key}" for key in keys if key not in ("failure", "calibration"))


def launch_arguments():
    names = (
        "ament_index_python",
        "ament_index_python.packages",
        "launch_ros",
        "launch_ros.actions",
    )
    parts = ("", ".actions", ".conditions", ".event_handlers", ".events", ".events.process")
    for path in CHECKOUT.glob("launch/*.py"):
        stand_in = mock.MagicMock()
        modules = [*names, *(f"launch{part}" for part in (*parts, ".logging", ".substitutions"))]
        with pytest.MonkeyPatch.context() as patch:
            for module in (*modules, "fg_control.nodes.launching"):
                patch.setitem(sys.modules, module, stand_in)
            del sys.modules["fg_control.nodes.launching"]
            runpy.run_path(str(path))["generate_launch_description"]()
        for call in stand_in.DeclareLaunchArgument.call_args_list:
            yield f"{path.name} {call.args[0]}:={call.kwargs['default_value']}"


def topics():
    import rclpy
    from rclpy.parameter import Parameter

    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = f"udpin://127.0.0.1:{free.getsockname()[1]}"
    context = rclpy.Context()
    rclpy.init(context=context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
    for name, kind in _NODES.items():
        own = [Parameter("mavlink.address", value=address)] if name == "px4_bridge" else []
        make = getattr(import_module(f"fg_control.nodes.{name}"), kind)
        node = make(context=context, parameter_overrides=own)
        for verb, ends in (("publishes", node.publishers), ("hears", node.subscriptions)):
            for end in ends:
                if not _NOT_PINNED.search(end.topic_name):
                    qos = end.qos_profile.durability.name.lower()
                    yield f"{name} {verb} {end.topic_name} ({end.msg_type.__name__}, {qos})"
        for service in node.services:
            if not _NOT_PINNED.search(service.srv_name):
                yield f"{name} serves {service.srv_name} ({service.srv_type.__name__})"
        node.destroy_node()
    context.try_shutdown()


def parameters():
    """Each with values that it takes: its choices, or the ends of its range."""
    for node, kind in node_parameters().items():
        for name in possible_names(kind, ""):
            value_type, facts = look_up(kind, name := name.replace("<name>", "x"))
            ends = [end for end in (facts.minimum, facts.maximum) if end is not None]
            values = json.dumps([*facts.choices, *ends])
            length = value_type.is_list and (value_type.length or "n")
            shape = f"{value_type.element.__name__}{f'[{length}]' if length else ''}"
            yield f"{node} {name} {shape} {'fixed' if facts.read_only else 'live'} {values}"


PARTS = (python, commands, summaries, launch_arguments, topics, parameters)

if __name__ == "__main__":
    for part in PARTS:
        print(*sorted(f"{part.__name__}: {line}" for line in set(part())), sep="\n")
