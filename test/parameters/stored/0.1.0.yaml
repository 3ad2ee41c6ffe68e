simulator:
  ros__parameters:
    seed: 0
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
px4_bridge:
  ros__parameters:
    link: "mavlink"
    system_id: 0
    publish_clock: false
    auto_start: false
    imu_frame: "base_link"
    world_frame: "odom"
    body_frame: "base_link"
    mavlink.address: "udpin://127.0.0.1:14540"
    mavlink.imu_rate_hz: 250.0
    mavlink.odometry_rate_hz: 50.0
    dds.namespace: ""
    safety.timeout_s: 0.1
    safety.fallback: "hold"
    safety.max_rates_rad_s: [4.0, 4.0, 3.0]
    safety.idle_thrust: 0.05
    safety.take_off_timeout_s: 8.0
    odometry.publish: true
    odometry.max_position_std_m: 3.0
    external_vision.send: false
    external_vision.rate_hz: 40.0
    external_vision.north_aligned: false
