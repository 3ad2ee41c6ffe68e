import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from fg_control.cli.version import VERSION
from fg_control.parameters.catalog import node_parameters


def test_the_manifest_states_our_version(checkout):
    assert ElementTree.parse(checkout / "package.xml").findtext("version") == VERSION


def test_the_manifest_lists_every_message_package_that_the_nodes_import(checkout):
    listed = {item.text for item in ElementTree.parse(checkout / "package.xml").iter("exec_depend")}
    source = "".join(path.read_text("utf-8") for path in checkout.glob("fg_control/nodes/*.py"))
    imported = set(re.findall(r"(?:from|import) (\w+)\.(?:msg|srv)\b", source))
    assert imported
    assert imported - {"px4_msgs"} <= listed


@pytest.mark.parametrize("node", node_parameters())
def test_each_executable_starts_its_own_node(checkout, tmp_path, node):
    pytest.importorskip("rclpy")
    executable = checkout / "resource" / "executables" / node
    assert os.access(executable, os.X_OK)
    path = tmp_path / "params.yaml"
    path.write_text(f"{node}:\n  ros__parameters:\n    unheard_of: 1\n")
    command = [sys.executable, executable, "--ros-args", "--params-file", path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2
    assert "line 3: unheard_of: no such parameter" in result.stderr
