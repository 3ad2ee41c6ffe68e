# gazebo.launch.py params:=x500_gnss flies on PX4's own estimate, as outdoors, not on Gazebo's pose.
# Its origin is the vehicle's centre at the start, so obstacles are only about where they are said.

/**/px4_bridge:
  ros__parameters:
    odometry:
      publish: true

/**/estimator:
  ros__parameters:
    # config/robot.yaml says why PX4's IMU and estimate are taken in this way.
    imu:
      gyroscope_noise_density: 0.006
      accelerometer_noise_density: 0.1
    sources:
      gazebo:
        enabled: false
      odometry:
        enabled: true
        axes: "x y z roll pitch yaw"
        use_covariance: false
        position_noise_m: 0.02
        orientation_noise_rad: 0.03
        gate: 0.0
