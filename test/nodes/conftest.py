import pytest


@pytest.fixture
def ros(tmp_path):
    """Real rclpy in this process, in a domain and namespace that no other test uses."""
    pytest.importorskip("rclpy")
    from ros_harness import RosBench

    from fg_control.nodes.flight.node_processes import Isolation

    bench = RosBench(Isolation(tmp_path))
    yield bench
    bench.close()


@pytest.fixture
def processes():
    """Starts nodes as processes. `bench` on it listens among them."""
    pytest.importorskip("rclpy")
    from ros_harness import RosBench

    from fg_control.nodes.flight.node_processes import NodeProcesses

    with NodeProcesses() as nodes:
        nodes.bench = RosBench(nodes.isolation)
        yield nodes
        nodes.bench.close()
