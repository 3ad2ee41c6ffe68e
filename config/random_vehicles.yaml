# A different multirotor for each seed, of which the controller knows only a rough hover throttle:
#   fg-control sweep figure_eight --params robot --params random_vehicles --seeds 300 --out runs/any
# docs/simulator.md says what is drawn.

scenario:
  ros__parameters:
    description: "A random multirotor in wind, on the figure eight at 0.55 of its speed"
    # truth tells it the thrust curve, the drag, the delays and the lags as well.
    tell: hover_thrust
    hover_error: 0.15

/**/simulator:
  ros__parameters:
    model: random

/**/mpc:
  ros__parameters:
    reference:
      kind: figure_eight
      speed_factor: 0.55
