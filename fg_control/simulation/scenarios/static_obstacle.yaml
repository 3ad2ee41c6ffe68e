scenario:
  ros__parameters:
    description: "A straight line at 3 m/s, with a sphere of 0.5 m radius exactly on it"
    duration_s: 10.0
    goal_tolerance_m: 0.2

mpc:
  ros__parameters:
    reference:
      kind: line
      line_start_m: [0.0, 0.0, 2.0]
      line_end_m: [10.0, 0.0, 2.0]
      max_speed_m_s: 3.0

simulator:
  ros__parameters:
    obstacles:
      sphere:
        position_m: [5.0, 0.0, 2.0]
        radius_m: 0.5
