estimator:
  ros__parameters:
    imu.topic: "imu"
    imu.mounting.position_m: [0.0, 0.0, 0.0]
    imu.mounting.roll_pitch_yaw_rad: [0.0, 0.0, 0.0]
    imu.gyroscope_noise_density: 0.001
    imu.accelerometer_noise_density: 0.02
    imu.gyroscope_bias_walk: 0.0001
    imu.accelerometer_bias_walk: 0.002
    imu.gyroscope_bias_rad_s: 0.02
    imu.accelerometer_bias_m_s2: 0.2
    imu.max_gap_s: 0.5
    sources.odometry.enabled: true
    sources.odometry.type: "odometry"
    sources.odometry.topic: ""
    sources.odometry.axes: ""
    sources.odometry.relative: false
    sources.odometry.mounting.position_m: [0.0, 0.0, 0.0]
    sources.odometry.mounting.roll_pitch_yaw_rad: [0.0, 0.0, 0.0]
    sources.odometry.time_offset_s: 0.0
    sources.odometry.use_covariance: true
    sources.odometry.position_noise_m: 0.0
    sources.odometry.orientation_noise_rad: 0.02
    sources.odometry.velocity_noise_m_s: 0.1
    sources.odometry.rate_noise_rad_s: 0.05
    sources.odometry.position_drift: 0.01
    sources.odometry.orientation_drift: 0.001
    sources.odometry.loss: "huber"
    sources.odometry.loss_scale: 4.0
    sources.odometry.gate: 6.0
    sources.odometry.gate_timeout_s: 0.5
    factor_modules: [""]
    window.states: 20
    window.min_spacing_s: 0.04
    window.max_spacing_s: 0.2
    window.measurements_per_state: 2
    window.data_per_state: 16
    window.max_iterations: 4
    frames.world: "odom"
    frames.body: "base_link"
    frames.odom: ""
    frames.publish_tf: true
    frames.tf_rate_hz: 50.0
    lost_timeout_s: 3.0
    gnss_origin: [""]
    gravity_m_s2: 9.80665
mpc:
  ros__parameters:
    rate_hz: 100.0
    state_timeout_s: 0.1
    reach_tolerance_m: 0.15
    calibration_file: "~/.ros/fg_control/calibration.yaml"
    factor_modules: [""]
    vehicle.hover_thrust: 0.728
    vehicle.thrust_exponent: 1.6
    vehicle.drag_per_s: [0.0, 0.0]
    vehicle.rate_delay_s: [0.03, 0.03, 0.135]
    vehicle.rate_lag_s: [0.045, 0.045, 0.275]
    vehicle.thrust_delay_s: 0.005
    vehicle.thrust_lag_s: 0.056
    horizon.steps: 20
    horizon.duration_s: 1.2
    horizon.first_step_s: 0.02
    horizon.max_iterations: 3
    weights.position: [400.0, 400.0, 400.0]
    weights.velocity: [20.0, 20.0, 20.0]
    weights.tilt: 20.0
    weights.yaw: 20.0
    weights.body_rates: [1.0, 1.0, 2.0]
    weights.thrust: 0.3
    weights.smoothing_s: 0.02
    weights.terminal_s: 0.3
    weights.huber_m: 0.6
    limits.body_rates_rad_s: [3.5, 3.5, 1.5]
    limits.min_thrust: 0.12
    limits.max_thrust: 1.0
    limits.speed_m_s: 10.0
    limits.climb_m_s: 5.0
    limits.descent_m_s: 4.0
    limits.catch_up_m_s: 1.5
    limits.tilt_rad: 1.2
    calibration.enabled: true
    calibration.response: true
    calibration.excitation: 1.0
    calibration.velocity_noise_m_s: 0.03
    calibration.disturbance_walk: 0.1
    calibration.max_disturbance_m_s2: 5.0
    monitor.last_step: "hand_over"
    monitor.tracking_error_m: 1.0
    monitor.oscillation_rad_s: 0.6
    reference.kind: "none"
    reference.height_m: 2.0
    reference.centre_m: [0.0, 0.0]
    reference.speed_factor: 1.0
    reference.laps: 2
    reference.circle_radius_m: 2.0
    reference.figure_eight_size_m: [3.0, 1.5]
    reference.line_start_m: [0.0, 0.0, 2.0]
    reference.line_end_m: [10.0, 0.0, 2.0]
    reference.goal_m: [0.0, 0.0, 2.0]
    reference.waypoints_m: [0.0, 0.0, 2.0, 4.0, 0.0, 2.0, 4.0, 4.0, 3.0, 0.0, 4.0, 3.0, 0.0, 0.0, 2.0]
    reference.waypoint_yaws_rad: [""]
    reference.waypoint_pause_s: 0.0
    reference.hover_time_s: 5.0
    reference.take_off_height_m: 1.0
    reference.max_depth_m: 0.0
    reference.max_speed_m_s: 3.0
    reference.max_climb_m_s: 1.5
    reference.max_descent_m_s: 1.0
    reference.max_acceleration_m_s2: 3.0
    reference.max_jerk_m_s3: 24.0
    reference.max_yaw_rate_rad_s: 0.8
    reference.landing_speed_m_s: 0.5
    barrier.enabled: true
    barrier.alpha_per_s: 3.0
    barrier.gamma_s: 0.4
    barrier.body_radius_m: 0.25
    barrier.margin_m: 0.2
    barrier.sighting_noise_m: 0.03
    barrier.capacity: 24
    planner.enabled: true
    planner.margin_m: 0.15
    planner.floor_m: 0.5
    planner.lead_time_s: 0.5
    geofence.shape: "none"
    geofence.centre_m: [0.0, 0.0, 0.0]
    geofence.size_m: [10.0, 10.0]
    geofence.radius_m: 5.0
    geofence.floor_m: 0.0
    geofence.ceiling_m: 5.0
simulator:
  ros__parameters:
    seed: 0
    model: "response"
    initial_position_m: [0.0, 0.0, 0.0]
    initial_yaw_rad: 0.0
    mass_kg: 2.064
    drag_per_s: [0.12, 0.12, 0.12]
    thrust.gain: 1.0
    thrust.maximum_n: 34.194
    thrust.idle: 0.15
    thrust.exponent: 2.0
    thrust.delay_s: 0.005
    thrust.time_constant_s: 0.056
    rate_loop.delay_s: [0.03, 0.03, 0.135]
    rate_loop.time_constant_s: [0.059, 0.059, 0.275]
    rate_loop.overshoot: [0.1, 0.1, 0.0]
    rate_loop.gain: [1.0, 1.0, 0.92]
    body.inertia_kg_m2: [0.024, 0.024, 0.044]
    body.arm_m: 0.246
    body.yaw_moment_m: 0.016
    body.centre_of_mass_m: [0.0, 0.0, 0.0]
    body.quadratic_drag_per_m: 0.0
    body.link_delay_s: 0.008
    body.vibration_m_s2: 0.0
    body.vibration_rad_s: 0.0
    body.vibration_hz: 80.0
    body.battery_sag_per_min: 0.0
    body.battery_load_sag: 0.0
    pid.crossover_rad_s: [16.0, 16.0, 4.0]
    pid.integral_per_s: [1.3, 1.3, 0.5]
    pid.derivative_s: [0.02, 0.02, 0.0]
    pid.integral_limit: 0.2
    pid.gyroscope_cutoff_hz: 40.0
    pid.derivative_cutoff_hz: 30.0
    random.mass_kg: [0.25, 15.0]
    random.crossover_rad_s: [5.0, 35.0]
    random.rotor_lag_s: [0.015, 0.13]
    random.link_delay_s: [0.004, 0.025]
    random.hover_thrust: [0.2, 0.7]
    random.thrust_exponent: [1.0, 2.0]
    random.drag_per_s: [0.05, 0.5]
    random.imbalance: [0.0, 0.03]
    random.vibration_m_s2: [0.2, 2.0]
    random.battery_sag_per_min: [0.005, 0.04]
    random.battery_load_sag: [0.0, 0.12]
    random.wind_m_s: [0.0, 4.0]
    random.gust_share: [0.1, 0.3]
    random.phase_margin_rad: 0.52
    wind.velocity_m_s: [0.0, 0.0, 0.0]
    wind.gust_m_s: 0.0
    wind.gust_time_s: 2.0
    imu.rate_hz: 250.0
    imu.gyroscope_noise_density: 0.001
    imu.accelerometer_noise_density: 0.02
    imu.gyroscope_bias_rad_s: 0.005
    imu.accelerometer_bias_m_s2: 0.1
    imu.gyroscope_bias_walk: 0.0001
    imu.accelerometer_bias_walk: 0.002
    odometry.rate_hz: 50.0
    odometry.latency_s: 0.02
    odometry.position_noise_m: 0.01
    odometry.orientation_noise_rad: 0.01
    odometry.measures_twist: false
    odometry.velocity_noise_m_s: 0.05
    odometry.rate_noise_rad_s: 0.02
    pacing.real_time_factor: 1.0
    pacing.max_lag_s: 0.0
    sightings.rate_hz: 20.0
    sightings.latency_s: 0.05
    sightings.position_noise_m: 0.02
    clutter.count: 0
    clutter.start_m: [2.0, 0.0, 2.0]
    clutter.end_m: [18.0, 0.0, 2.0]
    clutter.width_m: 7.0
    clutter.radius_m: [0.2, 0.6]
    clutter.gap_m: 1.0
px4_bridge:
  ros__parameters:
    link: "mavlink"
    system_id: 0
    publish_clock: false
    auto_start: false
    frames.world: "odom"
    frames.body: "base_link"
    mavlink.address: "udpin://127.0.0.1:14540"
    mavlink.imu_rate_hz: 250.0
    mavlink.odometry_rate_hz: 50.0
    dds.namespace: ""
    safety.timeout_s: 0.1
    safety.max_stall_s: 0.5
    safety.fallback: "hold"
    safety.max_rates_rad_s: [4.0, 4.0, 3.0]
    safety.idle_thrust: 0.05
    safety.take_off_timeout_s: 8.0
    odometry.publish: true
    odometry.max_position_std_m: 3.0
    external_vision.send: false
    external_vision.rate_hz: 40.0
    external_vision.north_aligned: false
scenario:
  ros__parameters:
    description: ""
    duration_s: 0.0
    true_state: false
    tell: "nothing"
    hover_error: 0.0
    preset_vehicle: true
    max_error_m: 3.0
    goal_tolerance_m: 0.0
