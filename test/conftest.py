"""Set-up for all tests: one BLAS thread, ROS kept to this machine, repeatable property tests."""

import importlib.util
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fg_control.core.threads import default_to_one_blas_thread
from fg_control.nodes.flight.loopback import on_loopback

CHECKOUT = Path(__file__).resolve().parents[1]

default_to_one_blas_thread()

# A test must never reach a robot on the network, nor the nodes of a test in another process.
if importlib.util.find_spec("rclpy") is not None:
    _confined = on_loopback(os.environ)
    os.environ.clear()
    os.environ.update(_confined)
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)

settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_configure():
    if os.environ.get("CI") == "true" and importlib.util.find_spec("rclpy") is None:
        raise pytest.UsageError("In CI the node tests may not skip, but rclpy is not installed.")


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    _fail_if_skipped_for_ros((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    _fail_if_skipped_for_ros((yield).get_result())


def _fail_if_skipped_for_ros(report):
    if os.environ.get("CI") == "true" and report.skipped and "rclpy" in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"In CI the node tests may not skip: {report.longrepr}"


@pytest.fixture(scope="session")
def checkout():
    return CHECKOUT


@pytest.fixture(scope="session")
def shared_data():
    """Recorded flights and pose graphs, which are too large to be part of the repository."""
    folder = CHECKOUT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the recorded data are not in ../shared/data")
    return folder
