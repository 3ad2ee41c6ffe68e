# RotorPy's Hummingbird with a rate gain of 40 /s. Its drag is left for the MPC to learn.
mpc:
  ros__parameters:
    vehicle:
      hover_thrust: 0.4
      thrust_exponent: 1.0
      rate_delay_s: [0.0, 0.0, 0.0]
      rate_lag_s: [0.025, 0.025, 0.025]
      thrust_delay_s: 0.0
      thrust_lag_s: 0.005
