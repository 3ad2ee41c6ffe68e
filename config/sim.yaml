# The settings that are changed most often, at their defaults. Copy this file, edit it, and pass it:
#   fg-control fly figure_eight --params my.yaml
#   ros2 launch fg_control sim.launch.py params:=my.yaml
# docs/tuning.md goes from symptom to parameter; docs/parameters.md has every key.

/**/mpc:
  ros__parameters:
    # Where calibration starts. All of it is learned in flight; see docs/vehicle.md.
    vehicle:
      hover_thrust: 0.728
      thrust_exponent: 1.6
      drag_per_s: [0.0, 0.0]
      # Roll, pitch and yaw, from the command's stamp to the first response, and from there on.
      # These defaults count as unknown. Any other values are a confident start.
      rate_delay_s: [0.03, 0.03, 0.135]
      rate_lag_s: [0.045, 0.045, 0.275]
    # Only ratios matter. More on position is tighter; more on body_rates and thrust is calmer.
    weights:
      position: [400.0, 400.0, 400.0]
      velocity: [20.0, 20.0, 20.0]
      body_rates: [1.0, 1.0, 2.0]
      thrust: 0.3
    limits:
      body_rates_rad_s: [3.5, 3.5, 1.5]
      speed_m_s: 10.0
      tilt_rad: 1.2
    # The pace of moves to a goal or between waypoints.
    reference:
      max_speed_m_s: 3.0
      max_acceleration_m_s2: 3.0

/**/estimator:
  ros__parameters:
    # Noise in flight, vibration included: five to ten times a data sheet's.
    imu:
      gyroscope_noise_density: 0.001
      accelerometer_noise_density: 0.02

/**/simulator:
  ros__parameters:
    # Try a vehicle that is not as the controller was told.
    mass_kg: 2.064
    wind:
      velocity_m_s: [0.0, 0.0, 0.0]
      gust_m_s: 0.0
    odometry:
      latency_s: 0.02
      position_noise_m: 0.01
