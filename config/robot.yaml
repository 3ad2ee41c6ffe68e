# What robot.launch.py starts from. Put your changes in a file of your own and pass it as
# params:=FILE. docs/px4.md goes through a first flight; docs/parameters.md has every key.

/**/px4_bridge:
  ros__parameters:
    # mavlink needs only pymavlink. dds needs the Micro XRCE-DDS agent and a matching px4_msgs.
    link: mavlink
    mavlink:
      # SITL on this computer. For a cable to TELEM 2: serial:///dev/ttyUSB0:921600
      address: udpin://127.0.0.1:14540
    safety:
      # PX4 brakes when the state or the command is older than this.
      timeout_s: 0.1
      # It keeps the vehicle if they are not back within this time.
      max_stall_s: 0.5
      # Indoors, or wherever PX4 has no position of its own, choose land.
      fallback: hold
    # With motion capture or visual odometry on `odometry`, swap these two, and describe that
    # source to the estimator below.
    odometry:
      publish: true
    external_vision:
      send: false

/**/estimator:
  ros__parameters:
    imu:
      # For an airframe's vibration, and for an IMU from which PX4 takes its changing bias estimate.
      gyroscope_noise_density: 0.006
      accelerometer_noise_density: 0.1
      gyroscope_bias_walk: 0.001
      accelerometer_bias_walk: 0.02
    sources:
      odometry:
        # Only the pose: PX4's velocity can be 0.5 m/s off the change of its own position.
        axes: "x y z roll pitch yaw"
        # PX4's variances describe a slow wander. From sample to sample it is far steadier.
        use_covariance: false
        position_noise_m: 0.02
        orientation_noise_rad: 0.03
        # PX4's estimate has no outliers. Give a raw sensor a gate of 6.
        gate: 0.0

/**/mpc:
  ros__parameters:
    vehicle:
      # SET THIS: the throttle at which the vehicle hovers, to within 40 %. `fg-control tune`
      # finds it, and the rest of the vehicle, from the log of a flight by hand.
      hover_thrust: 0.5
      # About 1.6 with THR_MDL_FAC = 0, and 1 where that parameter makes thrust linear.
      thrust_exponent: 1.6
    reference:
      # Climb straight up by take_off_height_m, then wait for a `goal` or a `trajectory`.
      kind: none
      take_off_height_m: 1.5
      max_speed_m_s: 1.5
      max_climb_m_s: 1.0
    barrier:
      # From the centre to the tips of the propellers; this is an x500's.
      body_radius_m: 0.39
    # Gentle, for a first flight. The figure eight needs 5 m/s and 0.9 rad.
    limits:
      speed_m_s: 3.0
      tilt_rad: 0.6
