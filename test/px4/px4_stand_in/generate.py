"""Builds a real `px4_msgs` package from the files in msg/, with ROS's own generators.

The result is kept in the Python environment and reused. Run this file to build it ahead of time.
"""

import ctypes
import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DEFINITIONS = sorted((Path(__file__).parent / "msg").glob("*.msg"))

MANIFEST = """<package format="3">
  <name>px4_msgs</name><version>0.0.0</version><description>For tests</description>
  <maintainer email="nobody@example.invalid">Nobody</maintainer><license>none</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
# Only the generators that rclpy needs.
BUILD_RULES = """cmake_minimum_required(VERSION 3.20)
project(px4_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_cmake REQUIRED)
find_package(rosidl_generator_c REQUIRED)
find_package(rosidl_typesupport_introspection_c REQUIRED)
find_package(rosidl_typesupport_fastrtps_c REQUIRED)
find_package(rosidl_generator_py REQUIRED)
file(GLOB definitions RELATIVE ${CMAKE_SOURCE_DIR} msg/*.msg)
rosidl_generate_interfaces(px4_msgs ${definitions})
ament_package()
"""


def installed_prefix():
    """The folder that holds the package, built now if it is not there yet."""
    identity = [sys.version, os.environ.get("ROS_DISTRO", ""), BUILD_RULES]
    identity += [path.name + path.read_text() for path in DEFINITIONS]
    digest = hashlib.sha256("".join(identity).encode()).hexdigest()[:12]
    home = sys.prefix if os.access(sys.prefix, os.W_OK) else tempfile.gettempdir()
    prefix = Path(home) / "px4_test_messages" / digest
    prefix.mkdir(parents=True, exist_ok=True)
    with (prefix / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (prefix / "complete").exists():
            with tempfile.TemporaryDirectory() as folder:
                build(Path(folder), prefix)
            (prefix / "complete").touch()
    return prefix


def build(source, prefix):
    shutil.copytree(DEFINITIONS[0].parent, source / "msg")
    (source / "package.xml").write_text(MANIFEST)
    (source / "CMakeLists.txt").write_text(BUILD_RULES)
    environment = dict(os.environ)
    for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
        environment.setdefault(name, sys.prefix)
    # An environment that has not been activated may hold the only cmake.
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = [
        f"-DCMAKE_INSTALL_PREFIX={prefix}",
        f"-DPython3_EXECUTABLE={sys.executable}",
        f"-DPYTHON_EXECUTABLE={sys.executable}",
        "-DPYTHON_INSTALL_DIR=python",
        "-DBUILD_TESTING=OFF",
    ]
    for arguments in (
        ["-S", ".", "-B", "build", *options],
        ["--build", "build", "--parallel", "2", "--target", "install"],
    ):
        result = subprocess.run(
            ["cmake", *arguments], cwd=source, env=environment, capture_output=True, text=True
        )
        if result.returncode:
            raise RuntimeError(
                f"Generating px4_msgs failed:\n{result.stdout[-2000:]}{result.stderr}"
            )


def activate():
    """Make the package importable, here and in child processes."""
    prefix = installed_prefix()
    sys.path.insert(0, str(prefix / "python"))
    for name, folder in (("PYTHONPATH", "python"), ("LD_LIBRARY_PATH", "lib")):
        os.environ[name] = os.pathsep.join(filter(None, [str(prefix / folder), os.getenv(name)]))
    # This process has read LD_LIBRARY_PATH already, so load by path, dependencies first.
    for pattern in ("*generator_c.so", "*typesupport*_c.so", "*generator_py.so"):
        for library in sorted((prefix / "lib").glob(pattern), reverse=True):
            ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)


if __name__ == "__main__":
    print(installed_prefix())
