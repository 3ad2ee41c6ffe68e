# fg-control fly SCENARIO --plant gazebo --params x500_untuned flies the x500 as a new user would
# fly a vehicle: the mpc is given a rough hover throttle, and no `vehicle` value of config/x500.yaml.

scenario:
  ros__parameters:
    preset_vehicle: false

/**/mpc:
  ros__parameters:
    vehicle:
      # What PX4's airframe file says. The x500 really hovers at 0.728.
      hover_thrust: 0.6
