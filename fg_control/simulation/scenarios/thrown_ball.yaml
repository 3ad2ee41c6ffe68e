scenario:
  ros__parameters:
    description: "A ball is thrown at the hovering vehicle, at 5 m/s from 6 m"
    goal_tolerance_m: 0.1

mpc:
  ros__parameters:
    reference:
      kind: hover
      height_m: 2.0
      hover_time_s: 5.0

simulator:
  ros__parameters:
    obstacles:
      ball:
        motion: thrown
        position_m: [6.0, 0.0, 2.0]
        speed_m_s: 5.0
        throw_time_s: 3.5
        radius_m: 0.15
        varied: true
