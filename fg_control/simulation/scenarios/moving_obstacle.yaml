scenario:
  ros__parameters:
    description: "Hover on the ellipse that a sphere follows at 2.4 m/s"

mpc:
  ros__parameters:
    reference:
      kind: hover
      height_m: 2.0
      hover_time_s: 9.0

simulator:
  ros__parameters:
    obstacles:
      sphere:
        motion: ellipse
        position_m: [3.0, 0.0, 2.0]
        ellipse_size_m: [3.0, 1.5]
        speed_m_s: 2.4
        radius_m: 0.4
        varied: true
