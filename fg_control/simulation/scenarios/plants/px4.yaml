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
      gyroscope_bias_walk: 0.001
      accelerometer_bias_walk: 0.02
    sources:
      odometry:
        # config/robot.yaml says why PX4's estimate is taken in this way.
        axes: "x y z roll pitch yaw"
        use_covariance: false
        position_noise_m: 0.02
        orientation_noise_rad: 0.03
        gate: 0.0
