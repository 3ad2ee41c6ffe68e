"""The mpc's `vehicle.*` parameters, from the setpoints and the IMU in a ULog."""
