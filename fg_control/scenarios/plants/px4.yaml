# The quadrotor of PX4's SIH simulator (airframe 10040). `fg-control fly --plant px4` lays the
# scenario and --params over this file.

mpc:
  ros__parameters:
    vehicle:
      hover_thrust: 0.49
      thrust_exponent: 1.0
      drag_per_s: [1.0, 1.0]

estimator:
  ros__parameters:
    imu:
      gyroscope_noise_density: 0.006
      accelerometer_noise_density: 0.1
    sources:
      odometry:
        # PX4's variances are those of its absolute position. From one sample to the next, its
        # estimate is far steadier.
        use_covariance: false
        position_noise_m: 0.03
        orientation_noise_rad: 0.02
        velocity_noise_m_s: 0.08
