"""Flies RotorPy's Hummingbird to a goal, with the estimator and the controller in the loop."""

import numpy as np
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

import fg_control as fg

GOAL_M, STEP_S, HOVER_THRUST = [2.0, 1.0, 1.5], 0.01, 0.4

vehicle = Multirotor({**quad_params, "k_w": 40.0}, control_abstraction="cmd_ctbr")
truth = {key: np.array(value, float) for key, value in vehicle.initial_state.items()}
weight_n, noise = vehicle.mass * vehicle.g, np.random.default_rng(0).normal
control = {"cmd_thrust": weight_n, "cmd_w": np.zeros(3)}

estimator = fg.Estimator()
controller = fg.Controller({"vehicle": {"hover_thrust": HOVER_THRUST, "thrust_exponent": 1.0}})
controller.set_goal(GOAL_M)

for tick in range(1, 1000):
    now_ns, truth = round(tick * STEP_S * 1e9), vehicle.step(truth, control, STEP_S)
    acceleration = vehicle.statedot(truth, control, STEP_S)["vdot"]
    force = fg.SO3(truth["q"]).inverse() @ (acceleration + np.array([0.0, 0.0, vehicle.g]))
    if tick % 2:
        pose = fg.OdometrySample(now_ns, truth["x"] + noise(0, 0.005, 3), truth["q"])
        estimator.add_measurement("odometry", pose)
    controller.set_state(estimator.add_imu(fg.ImuSample(now_ns, truth["w"], force)))
    if (command := controller.step(now_ns)) is not None:
        thrust_n = command.thrust / HOVER_THRUST * weight_n
        control = {"cmd_thrust": thrust_n, "cmd_w": command.body_rates_rad_s}
    if controller.status().values["reached"]:
        break

error_m = np.linalg.norm(truth["x"] - GOAL_M)
print(f"{controller.status().message} after {now_ns / 1e9:.1f} s, {error_m:.3f} m from it")
