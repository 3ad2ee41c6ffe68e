<?xml version="1.0"?>
<package format="3">
  <name>fg_control</name>
  <version>0.2.0</version>
  <description>State estimation and model-predictive control for PX4 multirotors on one factor-graph core</description>
  <maintainer email="maintainers@users.noreply.fgcontrol.example">Fgcontrol maintainers</maintainer>
  <license file="LICENSE">MIT</license>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>
  <exec_depend>trajectory_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <!-- px4_msgs is left out: it has no release, and must be built to match the firmware. -->
  <!-- So is rviz2, which a robot does not need. -->
  <!-- So is ros_gz_bridge, which on Humble would bring a Gazebo that is too old for PX4. -->

  <exec_depend>casadi-pip</exec_depend>
  <!-- The compiler of the factors. On Debian and Ubuntu this key stands for g++. -->
  <exec_depend>g++-static</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pymavlink-pip</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-serial</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <test_depend>ament_cmake</test_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>python3-rosbags-pip</test_depend>
  <test_depend>rosidl_default_generators</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
