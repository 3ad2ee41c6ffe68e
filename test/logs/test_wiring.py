from types import SimpleNamespace

import pytest

from fg_control.errors import InputError
from fg_control.estimation.parameters import EstimatorParameters
from fg_control.logs.recording import Kind, Topic
from fg_control.logs.replay.wiring import find_imu_topic, wire_sources
from fg_control.parameters.values import updated


def bag(topics):
    return SimpleNamespace(name="bag", topics={name: Topic(k, 7) for name, k in topics.items()})


def wire(topics, changes=None):
    return wire_sources(bag(topics), updated(EstimatorParameters(), changes or {}), pytest.fail)


@pytest.mark.parametrize(
    ("kind", "source_type"),
    [
        (Kind.ODOMETRY, "odometry"),
        (Kind.POSE, "pose"),
        (Kind.POSE_WITH_COVARIANCE, "pose_with_covariance"),
        (Kind.TWIST_WITH_COVARIANCE, "twist"),
        (Kind.GNSS, "gnss"),
    ],
)
def test_the_only_measurement_topic_is_taken_whatever_its_type(kind, source_type):
    wiring = wire({"/imu": Kind.IMU, "/sensor": kind})
    assert wiring.topics == {"odometry": "/sensor"}
    assert wiring.parameters.sources["odometry"].type == source_type


def test_the_nodes_own_topic_is_found_in_any_namespace():
    topics = dict.fromkeys(["/uav/state", "/uav/odometry", "/uav/truth"], Kind.ODOMETRY)
    assert wire(topics | {"/fix": Kind.GNSS}).topics == {"odometry": "/uav/odometry"}


def test_candidates_are_listed_with_the_parameter_that_chooses():
    topics = {"/wheels": Kind.ODOMETRY, "/camera": Kind.ODOMETRY}
    listing = r"sources\.odometry\.topic.*/camera \(Odometry, 7 messages\), /wheels"
    with pytest.raises(InputError, match=listing):
        wire(topics)
    assert wire(topics, {"sources.odometry.topic": "camera"}).topics == {"odometry": "/camera"}

    imus = bag({"/imu/data": Kind.IMU, "/imu/raw": Kind.IMU})
    with pytest.raises(InputError, match=r"imu\.topic.*/imu/data.*/imu/raw"):
        find_imu_topic(imus, EstimatorParameters())
    chosen = updated(EstimatorParameters(), {"imu.topic": "/imu/raw"})
    assert find_imu_topic(imus, chosen) == "/imu/raw"


def test_a_named_topic_is_never_replaced_by_another():
    with pytest.raises(InputError, match=r"no topic /odom for .*the log has /wheels"):
        wire({"/wheels": Kind.ODOMETRY}, {"sources.odometry.topic": "/odom"})
    with pytest.raises(InputError, match=r"no Imu topic for imu\.topic; the log has none"):
        find_imu_topic(bag({}), EstimatorParameters())


def test_the_default_source_does_not_take_the_topic_of_a_declared_one():
    wiring = wire({"/wheels": Kind.ODOMETRY}, {"sources.drive.topic": "/wheels"})
    assert wiring.topics == {"drive": "/wheels"}
    assert list(wiring.parameters.enabled_sources()) == ["drive"]


def test_one_topic_is_not_guessed_for_two_sources():
    changes = {"sources.front.type": "gnss", "sources.rear.type": "gnss"}
    with pytest.raises(InputError, match=r"sources\.front\.topic"):
        wire({"/fix": Kind.GNSS}, changes)
