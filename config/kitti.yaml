# The KITTI car: an OXTS RT 3003 at 100 Hz, and its positions in metres at 1 Hz or less.
#   fg-control replay --imu KittiEquivBiasedImu.txt --odometry KittiGps_converted.txt \
#       --params kitti
estimator:
  ros__parameters:
    imu:
      # Far above the data sheet, because the file bridges dropouts of 1.5 s with straight lines.
      gyroscope_noise_density: 0.002
      accelerometer_noise_density: 0.1
      gyroscope_bias_walk: 0.00001
      accelerometer_bias_walk: 0.001
      gyroscope_bias_rad_s: 0.001
      accelerometer_bias_m_s2: 0.1
    sources:
      odometry:
        axes: "x y z"
        position_noise_m: 0.1
        # These positions have no outliers: after a dropout, it is the prediction that is wrong.
        gate: 0.0
        loss: none
    lost_timeout_s: 15.0
