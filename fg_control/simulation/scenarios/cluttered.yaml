scenario:
  ros__parameters:
    description: "A straight line of 20 m through 20 obstacles, placed by the seed"
    duration_s: 16.0
    max_error_m: 10.0
    goal_tolerance_m: 0.2

mpc:
  ros__parameters:
    reference:
      kind: line
      line_start_m: [0.0, 0.0, 2.0]
      line_end_m: [20.0, 0.0, 2.0]
      max_speed_m_s: 2.0

simulator:
  ros__parameters:
    clutter:
      count: 20
      start_m: [2.0, 0.0, 2.0]
      end_m: [18.0, 0.0, 2.0]
      width_m: 7.0
