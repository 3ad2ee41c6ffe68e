"""What robot.launch.py makes of config/robot.yaml, a user's file and its arguments."""

from pathlib import Path

import pytest

from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.parameters.files import load, write_parameter_file
from fg_control.px4.robot import robot_parameters
from fg_control.simulation.scenarios.loader import load_scenario


@pytest.fixture
def shipped(checkout):
    return checkout / "config" / "robot.yaml"


def test_the_shipped_file_stays_on_loopback_and_does_not_arm(shipped):
    bridge = robot_parameters([shipped], {"namespace": "", "link": ""})["px4_bridge"]
    assert bridge["mavlink.address"] == "udpin://127.0.0.1:14540"
    assert not (bridge["auto_start"] or bridge["use_sim_time"])


def test_the_robot_gets_the_estimator_settings_that_flew_on_sitl(shipped):
    flown = load_scenario("hover", plant="px4").estimator
    assert load(EstimatorParameters, "estimator", shipped) == flown


def test_each_vehicle_takes_its_own_section_and_arguments_win(shipped, tmp_path):
    path = tmp_path / "fleet.yaml"
    sections = {
        "/px4_1/mpc": {"vehicle.hover_thrust": 0.3},
        "/px4_2/mpc": {"vehicle.hover_thrust": 0.7},
        "/**/px4_bridge": {"system_id": 9, "publish_clock": True},
    }
    write_parameter_file(path, sections)
    values = robot_parameters([shipped, path], {"namespace": "px4_1", "system_id": "2"})
    assert values["mpc"]["vehicle.hover_thrust"] == 0.3
    assert values["mpc"]["limits.speed_m_s"] == 3.0
    assert values["px4_bridge"]["system_id"] == 2
    assert values["mpc"]["use_sim_time"] and values["estimator"]["use_sim_time"]


@pytest.mark.parametrize("name", ["link", "address", "system_id"])
def test_a_bad_argument_is_named(shipped, name):
    with pytest.raises(InputError, match=name):
        robot_parameters([shipped], {name: "usb"})


def test_an_argument_without_effect_is_named(shipped, caplog):
    robot_parameters([shipped], {"link": "dds"})
    assert not caplog.text
    robot_parameters([shipped], {"link": "dds", "address": "udpin://127.0.0.1:14541"})
    assert "mavlink.address" in caplog.text


def test_a_shipped_configuration_is_found_by_its_name(shipped):
    values = robot_parameters([shipped, Path("x500_gnss")], {})
    assert values["estimator"]["sources.gazebo.enabled"] is False
