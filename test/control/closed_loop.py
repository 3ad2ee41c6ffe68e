"""The controller on the simulator's true state, for tests that script a flight."""

from dataclasses import replace

import numpy as np

from fg_control.control.cycle import ControlCycle
from fg_control.control.parameters import MpcParameters
from fg_control.parameters.values import updated
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.simulator import Simulator

PERIOD_NS = 10_000_000
ALOFT = {"initial_position_m": [0.0, 0.0, 30.0]}


class Loop:
    def __init__(self, mpc=None, simulator=None, controller="mpc", ground_m=0.0):
        # Where the controller's frame has the simulator's ground.
        self.ground_m = ground_m
        self.parameters = updated(MpcParameters(), mpc or {})
        self.plant_parameters = updated(SimulatorParameters(), simulator or {})
        self.cycle = ControlCycle(self.parameters, controller)
        self.simulator = Simulator(self.plant_parameters)
        self.is_connected = True
        self.states, self.commands = [], []

    def tick(self):
        self.simulator.advance_to(self.simulator.now_ns + PERIOD_NS)
        self.states.append(self.simulator.truth)
        seen_m = self.states[-1].position_world_m + np.array([0.0, 0.0, self.ground_m])
        self.cycle.set_state(replace(self.states[-1], position_world_m=seen_m))
        output = self.cycle.step(self.simulator.now_ns)
        assert output is not None, self.cycle.status().message
        self.commands.append([*output.command.body_rates_rad_s, output.command.thrust])
        if self.is_connected:
            self.simulator.apply(output.command)
        return output

    def fly(self, seconds):
        for _ in range(round(seconds * 100)):
            output = self.tick()
        return output

    def set(self, changes):
        self.parameters = updated(self.parameters, changes)
        self.cycle.set_parameters(self.parameters)

    @property
    def positions_m(self):
        return np.array([state.position_world_m for state in self.states])

    @property
    def velocities_m_s(self):
        return np.array([state.velocity_world_m_s for state in self.states])

    @property
    def tilts_rad(self):
        x, y, _, _ = np.array([state.orientation_xyzw for state in self.states]).T
        return 2 * np.arcsin(np.minimum(np.hypot(x, y), 1.0))
