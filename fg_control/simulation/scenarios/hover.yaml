scenario:
  ros__parameters:
    description: "Take off and hover at 2 m"

mpc:
  ros__parameters:
    reference:
      kind: hover
      height_m: 2.0
      hover_time_s: 5.0
