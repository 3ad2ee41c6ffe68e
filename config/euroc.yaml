# The EuRoC hexacopter: an ADIS16448 at 200 Hz, and poses of the IMU with 5 cm and 1° of noise.
#   fg-control replay --imu imu.csv --odometry poses.tum --params euroc
estimator:
  ros__parameters:
    imu:
      # About ten times the data sheet's 1.7e-4 and 2.0e-3, for the rotors' vibration.
      gyroscope_noise_density: 0.0017
      accelerometer_noise_density: 0.025
      # As on the data sheet.
      gyroscope_bias_walk: 0.00002
      # Six times the data sheet's, since this bias also takes up errors of scale and alignment.
      accelerometer_bias_walk: 0.018
      # This gyroscope starts about 0.08 rad/s off.
      gyroscope_bias_rad_s: 0.1
      accelerometer_bias_m_s2: 0.2
    sources:
      odometry:
        # TUM files hold poses, and no twist.
        axes: "x y z roll pitch yaw"
        position_noise_m: 0.05
        orientation_noise_rad: 0.0175
