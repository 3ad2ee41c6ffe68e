scenario:
  ros__parameters:
    description: "Laps of x = 3 sin t, y = 1.5 sin 2t at 2 m height, at up to 4.2 m/s"

mpc:
  ros__parameters:
    reference:
      kind: figure_eight
      height_m: 2.0
      figure_eight_size_m: [3.0, 1.5]
      speed_factor: 1.0
      laps: 2
