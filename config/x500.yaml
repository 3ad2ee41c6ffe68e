# PX4's x500 in Gazebo: what `fly --plant gazebo` and gazebo.launch.py start from. The world, the
# scenario and your parameters lie over it.

/**/px4_bridge:
  ros__parameters:
    auto_start: true
    odometry:
      publish: false

/**/estimator:
  ros__parameters:
    imu:
      # PX4 takes its own, changing bias estimate from the IMU that it sends over MAVLink.
      gyroscope_bias_walk: 0.001
      accelerometer_bias_walk: 0.02
    sources:
      odometry:
        enabled: false
      # Like motion capture, and in the frame in which the obstacles stand.
      gazebo:
        topic: gazebo/odometry
        # Its twist is a mean over the last ten steps, and so comes late.
        axes: "x y z roll pitch yaw"
        mounting:
          # The model's origin is between its feet.
          position_m: [0.0, 0.0, -0.24]
        # Gazebo sends none.
        use_covariance: false
        position_noise_m: 0.01
        orientation_noise_rad: 0.01

/**/mpc:
  ros__parameters:
    vehicle:
      # 2.064 kg, and 34.2 N x (0.15 + 0.85 thrust)². PX4's airframe file says 0.60.
      hover_thrust: 0.728
      thrust_exponent: 1.6
      drag_per_s: [0.12, 0.0]
      # Fitted to flights with PX4's stock rate loop.
      rate_delay_s: [0.01, 0.01, 0.12]
      rate_lag_s: [0.045, 0.035, 0.21]
      thrust_delay_s: 0.005
      thrust_lag_s: 0.025
    barrier:
      # To the tips of the propellers.
      body_radius_m: 0.39
