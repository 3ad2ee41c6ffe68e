# A Clearpath Husky with wheel odometry, a 30 Hz IMU and GPS, as in robot_localization's test1.bag.
#   fg-control replay test1.bag --params husky
estimator:
  ros__parameters:
    imu:
      topic: /imu/data
      mounting:
        position_m: [0.0, -0.3, 0.52]
        roll_pitch_yaw_rad: [1.5707963, 0.0, -1.5707963]
      gyroscope_noise_density: 0.0025
      accelerometer_noise_density: 0.1
      # The IMU removes its own gyro bias.
      gyroscope_bias_rad_s: 0.0005
      gyroscope_bias_walk: 0.00001
    sources:
      odometry:
        topic: /husky_velocity_controller/odom
        # A skid-steered robot's wheels tell its speed, but neither its heading nor its place.
        axes: "vx vy vz"
        use_covariance: false
        velocity_noise_m_s: 0.04
      gps:
        type: gnss
        topic: /fix
        # This receiver's altitude wanders by 40 m.
        axes: "x y"
        # Its errors last for many fixes, which its own variances do not allow for.
        use_covariance: false
        position_noise_m: 3.0
      tilt:
        type: imu
        axes: "roll pitch"
