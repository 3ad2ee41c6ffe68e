scenario:
  ros__parameters:
    description: "Round a sloping square of 4 m, with a stop at each corner"

mpc:
  ros__parameters:
    reference:
      kind: waypoints
      waypoints_m: [0.0, 0.0, 2.0,
                    4.0, 0.0, 2.0,
                    4.0, 4.0, 3.0,
                    0.0, 4.0, 3.0,
                    0.0, 0.0, 2.0]
      waypoint_pause_s: 0.5
