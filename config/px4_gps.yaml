# Fuses a ULog's GPS in place of PX4's own estimate. The origins differ, so read aligned_rmse_m.
#   fg-control replay flight.ulg --params px4_gps --truth flight.ulg
estimator:
  ros__parameters:
    sources:
      odometry:
        enabled: false
      gps:
        type: gnss
        topic: vehicle_gps_position
