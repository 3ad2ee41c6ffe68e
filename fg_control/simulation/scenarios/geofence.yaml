scenario:
  ros__parameters:
    description: "Waypoints beyond the walls, ceiling and floor of a geofence, and back"
    max_error_m: 5.0
    goal_tolerance_m: 0.1

mpc:
  ros__parameters:
    reference:
      kind: waypoints
      waypoints_m: [0.0, 0.0, 2.0,
                    5.0, 0.0, 2.0,
                    4.0, 4.0, 4.0,
                    -4.0, 1.0, 0.5,
                    0.0, 0.0, 2.0]
    geofence:
      shape: box
      size_m: [6.0, 5.0]
      floor_m: 1.0
      ceiling_m: 3.0
