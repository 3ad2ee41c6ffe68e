"""A computer on which every piece seems installed. None of its programs simulates anything."""

import shutil
import sys
import types
from dataclasses import dataclass
from pathlib import Path

import pytest

from fg_control.simulation.gazebo import plan


@dataclass
class Computer:
    root: Path
    config: Path

    def __post_init__(self):
        self.px4, self.folder = self.root / "my PX4", self.root / "run"
        self.bin = self.px4 / "build/px4_sitl_default/bin"
        self.models = self.px4 / "Tools/simulation/gz/models"
        self.packages = self.root / "ros/share/ament_index/resource_index/packages"
        self.environment = {
            "PATH": str(self.root / "bin"),
            "AMENT_PREFIX_PATH": f"/nowhere:{self.root / 'ros'}",
            "ROS_DISTRO": "jazzy",
            "DISPLAY": ":0",
        }
        self.install("gz", "echo 8.9.0")
        self.install("MicroXRCEAgent", "")
        for name in ("px4", "px4-gz_bridge", "px4-uxrce_dds_client"):
            self.write(self.bin / name, "")
        for name in ("ros_gz_bridge", "rviz2"):
            self.write(self.packages / name, "")
        for name in ("x500", "x500_base"):
            model = f'<sdf version="1.9"><model name="{name}"><link name="body"/></model></sdf>'
            self.write(self.models / name / "model.sdf", model)
            listing = '<model><sdf version="1.9">model.sdf</sdf></model>'
            self.write(self.models / name / "model.config", listing)

    def write(self, path, text):
        path = self.root / path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return str(path)

    def install(self, name, script):
        Path(self.write(f"bin/{name}", f"#!/bin/sh\n{script}\n")).chmod(0o755)

    def remove(self, path):
        path = self.root / path
        shutil.rmtree(path) if path.is_dir() else path.unlink()

    def plan(self, **arguments):
        arguments = {"px4_dir": str(self.px4), **arguments}
        return plan.plan_launch(arguments, self.config, self.folder, self.environment)


@pytest.fixture
def computer(tmp_path, checkout, monkeypatch):
    for name in ("px4_msgs.msg", "pymavlink"):
        monkeypatch.setitem(sys.modules, name, types.ModuleType(name))
    # PX4's real ports may be in use on this machine; the check has tests of its own.
    monkeypatch.setattr(plan, "require_free_ports", lambda instance, link: None)
    return Computer(tmp_path, checkout / "config")
