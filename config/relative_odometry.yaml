# Visual-inertial odometry that drifts in a frame of its own. It lies over the IMU's file:
#   fg-control replay --imu imu.csv --odometry vio.tum \
#       --params euroc --params relative_odometry
estimator:
  ros__parameters:
    sources:
      odometry:
        relative: true
        # The jitter of one pose, and how fast the poses drift.
        position_noise_m: 0.01
        orientation_noise_rad: 0.01
        position_drift: 0.01
        orientation_drift: 0.001
        # Visual estimators jitter with heavy tails; only a real jump should count as one.
        gate: 20.0
