scenario:
  ros__parameters:
    description: "A straight line of 10 m at up to 3 m/s"

mpc:
  ros__parameters:
    reference:
      kind: line
      line_start_m: [0.0, 0.0, 2.0]
      line_end_m: [10.0, 0.0, 2.0]
      max_speed_m_s: 3.0
