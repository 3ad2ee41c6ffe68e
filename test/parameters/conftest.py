import pytest

from fg_control.parameters.catalog import is_ros_parameter


@pytest.fixture
def read_with_ros():
    """What ROS's own parser gives a node from a parameter file."""
    rclpy = pytest.importorskip("rclpy")

    def read(path, *full_names):
        context = rclpy.Context()
        rclpy.init(args=["--ros-args", "--params-file", str(path)], context=context)
        try:
            return [parameters_of(full_name, context) for full_name in full_names]
        finally:
            context.shutdown()

    def parameters_of(full_name, context):
        namespace, _, name = full_name.rpartition("/")
        node = rclpy.create_node(
            name,
            namespace=namespace,
            context=context,
            enable_rosout=False,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        found = node.get_parameters_by_prefix("")
        node.destroy_node()
        return {key: value.value for key, value in found.items() if not is_ros_parameter(key)}

    return read
