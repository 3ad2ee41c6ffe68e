scenario:
  ros__parameters:
    description: "Laps of a circle of 2 m radius at 2 m/s"

mpc:
  ros__parameters:
    reference:
      kind: circle
      height_m: 2.0
      circle_radius_m: 2.0
      speed_factor: 1.0
      laps: 2
