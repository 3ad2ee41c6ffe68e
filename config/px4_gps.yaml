# Fuses a ULog's GPS in place of PX4's own estimate, which then is an independent reference:
#   fg-control replay flight.ulg --params config/px4_gps.yaml --truth flight.ulg
estimator:
  ros__parameters:
    sources:
      odometry:
        enabled: false
      gps:
        type: gnss
        topic: vehicle_gps_position
