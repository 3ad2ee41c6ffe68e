scenario:
  ros__parameters:
    description: "A goal behind a wall of boxes, whose one gap is 2.5 m off the straight way"
    duration_s: 11.0
    goal_tolerance_m: 0.2

mpc:
  ros__parameters:
    reference:
      kind: goal
      goal_m: [10.0, 0.0, 2.0]
    # The wall reaches beyond the fence, so there is no way round or over it.
    geofence:
      shape: box
      centre_m: [5.0, 0.0, 0.0]
      size_m: [16.0, 10.0]
      ceiling_m: 3.5

simulator:
  ros__parameters:
    obstacles:
      right:
        shape: box
        position_m: [5.0, -3.5, 2.0]
        size_m: [0.5, 4.0, 4.0]
      middle:
        shape: box
        position_m: [5.0, 0.125, 2.0]
        size_m: [0.5, 3.25, 4.0]
      left:
        shape: box
        position_m: [5.0, 4.375, 2.0]
        size_m: [0.5, 2.25, 4.0]
