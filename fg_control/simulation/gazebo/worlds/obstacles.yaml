# The world `obstacles`: the empty one with these in it. The mpc reads the same lines.

/**/mpc:
  ros__parameters:
    obstacles:
      # In the way of figure_eight, one in each loop.
      pillar:
        shape: cylinder
        position_m: [3.3, 0.0, 0.0]
        radius_m: 0.25
      ball:
        shape: sphere
        position_m: [-2.1, 1.6, 2.3]
        radius_m: 0.4
      wall:
        shape: box
        position_m: [7.0, 1.0, 1.5]
        size_m: [0.3, 2.0, 3.0]
        yaw_rad: 0.4
