"""Trajectories as they really arrive, and flights of them with config/robot.yaml."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import cKDTree

import fg_control as fg
from fg_control.control.guidance.capability import Capability
from fg_control.control.parameters import MpcParameters
from fg_control.control.vehicle.model import NOMINAL
from fg_control.parameters.values import updated
from fg_control.simulation.plants.description import true_vehicle
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.simulator import Simulator

DEFAULT_CAPABILITY = Capability.of(MpcParameters().limits, NOMINAL)
START_M = np.array([0.0, 0.0, 5.0])
PERIOD_NS = 10_000_000
# Speed, tilt, climb and descent.
ROBOT_LIMITS = np.array([3.0, 0.6, 5.0, 4.0])
DELIVERIES = ("once", "whole", "window", "setpoints")


@dataclass
class Case:
    """`path_m` is what was meant, and the other arrays are what is sent."""

    times_s: np.ndarray
    positions_m: np.ndarray
    velocities_m_s: np.ndarray | None = None
    accelerations_m_s2: np.ndarray | None = None
    yaws_rad: np.ndarray | None = None
    path_m: np.ndarray | None = None
    delivery: str = "once"
    window_s: float = 2.0
    ticks_per_message: int = 1
    is_stamped: bool = True
    is_gentle: bool = True
    notes: list[str] = field(default_factory=list)

    def send(self, controller, tick, start_ns):
        time_s, rows = tick * PERIOD_NS / 1e9, slice(None)
        is_over = time_s > self.times_s.max() + 0.01
        if (self.delivery == "once" and tick) or tick % self.ticks_per_message or is_over:
            return
        if self.delivery != "once" and self.delivery != "whole":
            # Jittered times pick the rows as even ones would.
            first, last = np.sort(self.times_s).searchsorted(
                [time_s, time_s + self.window_s], "right"
            )
            first = max(first - 1, 0)
            rows = slice(first, first + 1 if self.delivery == "setpoints" else last)
        times_s, *columns = (
            None if each is None else each[rows]
            for each in (
                *(self.times_s, self.positions_m),
                *(self.velocities_m_s, self.accelerations_m_s2, self.yaws_rad),
            )
        )
        stamp_ns = start_ns if self.is_stamped or self.delivery == "window" else None
        if self.delivery == "setpoints" and not self.is_stamped:
            times_s = np.zeros(1)
        controller.set_trajectory(times_s, *columns, start_ns=stamp_ns)


class Flight:
    """A `Controller` on the true state of the rigid-body vehicle, in a frame with any origin."""

    def __init__(self, params=None, start_m=START_M, origin_m=(0.0, 0.0, 0.0), settling_s=0.3):
        values = {"model": "rigid_body", "initial_position_m": list(start_m)}
        plant = updated(SimulatorParameters(), values)
        hover = {"vehicle.hover_thrust": true_vehicle(plant)["hover_thrust"]}
        self.controller = fg.Controller(["robot", hover, params or {}])
        self.simulator, self.origin_m = Simulator(plant), np.array(origin_m)
        self._least_ticks = 100
        self.fly(settling_s)

    def fly(self, seconds, before_tick=None):
        """Until the time is over, or something asked for has been reached."""
        self.states, self.messages = [], []
        for tick in range(round(seconds * 1e9 / PERIOD_NS)):
            if before_tick is not None:
                before_tick(tick)
            self.simulator.advance_to(self.simulator.now_ns + PERIOD_NS)
            state = self.simulator.truth
            seen_m = state.position_world_m + self.origin_m
            self.controller.set_state(replace(state, position_world_m=seen_m))
            self.simulator.apply(self.controller.step(self.simulator.now_ns))
            self.states.append(state)
            if tick % 10 == 0:
                status = self.controller.status()
                self.messages.append(status.message if status.level != "ok" else "")
                if status.values["reached"] and tick >= self._least_ticks:
                    break
        return self

    def follow(self, case, seconds=120.0):
        start_ns = self.simulator.now_ns
        self._least_ticks = case.times_s.max() * 1e9 / PERIOD_NS
        return self.fly(seconds, lambda tick: case.send(self.controller, tick, start_ns))

    @property
    def positions_m(self):
        return np.array([state.position_world_m for state in self.states])

    @property
    def limit_shares(self):
        """The greatest speed, tilt, climb and descent, over their limits."""
        velocities = np.array([state.velocity_world_m_s for state in self.states])
        x, y, _, _ = np.array([state.orientation_xyzw for state in self.states]).T
        speeds, tilts = np.linalg.norm(velocities, axis=1), 2 * np.arcsin(np.hypot(x, y))
        return np.max([speeds, tilts, velocities[:, 2], -velocities[:, 2]], axis=1) / ROBOT_LIMITS

    def has_said(self, words):
        return any(words in message for message in self.messages)

    def path_error_m(self, path_m):
        """How far it strayed from the path, or the path from it, once it had got there."""
        lengths_m = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(path_m, axis=0), axis=1)))
        along_m = np.append(np.arange(0.0, lengths_m[-1], 0.005), lengths_m[-1])
        dense_m = np.column_stack([np.interp(along_m, lengths_m, each) for each in path_m.T])
        flown_m = self.positions_m
        flown_m = flown_m[np.argmax(np.linalg.norm(flown_m - path_m[0], axis=1) < 0.1) :]
        return max(
            cKDTree(a).query(b)[0].max() for a, b in [(dense_m, flown_m), (flown_m, dense_m)]
        )


def smooth_line(times_s, length_m=5.0):
    """Of least jerk. It peaks at 1.875 times its mean speed."""
    share = times_s / times_s[-1]
    return START_M + np.outer(share**3 * (10 - 15 * share + 6 * share**2), [length_m, 0.0, 0.0])


def helix(times_s):
    """At about 1 m/s from its first point on."""
    angles = times_s / 2
    return START_M + np.column_stack([2 * np.sin(angles), 2 - 2 * np.cos(angles), 0.15 * times_s])


def random_case(seed, duration_s=8.0):
    """A wavy curve or a polygon, at up to 1.5 m/s or far too fast, and spoiled in several ways."""
    random = np.random.default_rng(seed)
    is_gentle = bool(random.random() < 0.65)
    fine_s = np.linspace(0.0, duration_s, 4001)
    path_m, corners_s, notes = _random_path(random, fine_s, is_gentle)
    haste = 1.0 if is_gentle else random.uniform(2.0, 8.0)
    rate_hz = random.choice([10, 25, 50, 100, 200])
    is_sparse = corners_s is not None and random.random() < 0.4
    times_s = (
        corners_s if is_sparse else np.linspace(0, duration_s, round(duration_s * rate_hz) + 1)
    )
    fine = [path_m, np.gradient(path_m, fine_s, axis=0) * haste]
    fine.append(np.gradient(fine[1], fine_s, axis=0) * haste)
    positions_m, velocities, accelerations = (
        np.column_stack([np.interp(times_s, fine_s, each) for each in rows.T]) for rows in fine
    )
    case = Case(times_s / haste, positions_m, path_m=path_m, is_gentle=is_gentle, notes=notes)
    notes += [f"haste {haste:.1f}", "sparse" if is_sparse else f"{rate_hz} Hz"]
    if not is_sparse:
        _spoil_points(random, case)
        _add_derivatives(random, case, velocities, accelerations)
        case.delivery = str(random.choice(DELIVERIES))
    case.ticks_per_message = int(random.choice([1, 1, 2, 10]))
    case.window_s, case.is_stamped = random.uniform(0.6, 3.0), bool(random.random() < 0.6)
    notes += [case.delivery, f"each {case.ticks_per_message} ticks", f"stamped {case.is_stamped}"]
    headings_rad = np.arctan2(velocities[:, 1], velocities[:, 0])
    case.yaws_rad = [None, headings_rad, headings_rad + random.normal(0, 0.2, len(times_s))][
        random.integers(3)
    ]
    if case.delivery in ("once", "whole") and random.random() < 0.3:
        away_m = random.uniform(-1.0, 1.0, 3) * [4.0, 4.0, 1.0]
        case.positions_m, case.path_m = case.positions_m + away_m, path_m + away_m
        notes.append("starts away")
    return case


def _random_path(random, times_s, is_gentle):
    corners_s = None
    if random.random() < 0.35:
        gaps = random.uniform(0.3, 1.0, random.integers(3, 6))
        corners_s = times_s[np.append(0, np.round(np.cumsum(gaps) / gaps.sum() * 4000)).astype(int)]
        legs_m = random.normal(size=(len(gaps), 3)) * [1.0, 1.0, 0.15] * np.diff(corners_s)[:, None]
        corners_m = np.vstack([np.zeros(3), np.cumsum(legs_m, axis=0)])
        path_m = np.column_stack([np.interp(times_s, corners_s, each) for each in corners_m.T])
    else:
        # Half of them start and end at rest.
        share = times_s / times_s[-1]
        phase_s = times_s if random.random() < 0.5 else times_s[-1] * share**2 * (3 - 2 * share)
        waves = np.sin(
            phase_s[:, None, None] * random.uniform(0.2, 1.0, (3, 2)) + random.uniform(0, 7, (3, 2))
        )
        path_m = (waves * random.uniform(0.3, 1.0, (3, 2))).sum(axis=2) * [1.0, 1.0, 0.25]
    top_m_s = np.linalg.norm(np.diff(path_m, axis=0), axis=1).max() / times_s[1]
    path_m = (path_m - path_m[0]) * random.uniform(0.7, 1.5 if is_gentle else 2.5) / top_m_s
    path_m[:, 2] = np.maximum(path_m[:, 2], -3.0)
    return START_M + path_m, corners_s, ["curve" if corners_s is None else "polygon"]


def _spoil_points(random, case):
    if random.random() < 0.4:
        noise_m = random.choice([0.001, 0.004, 0.02])
        case.positions_m = case.positions_m + random.normal(0, noise_m, case.positions_m.shape)
        case.notes.append(f"noise {noise_m} m")
    if random.random() < 0.4:
        case.positions_m = np.round(case.positions_m, 2)
        case.notes.append("rounded")
    if random.random() < 0.4:
        jitter_s = case.times_s[1] * random.uniform(-0.45, 0.45, len(case.times_s))
        case.times_s = np.abs(case.times_s + jitter_s)
        case.notes.append("jitter")


def _add_derivatives(random, case, velocities, accelerations):
    differences = np.gradient(case.positions_m, case.times_s, axis=0)
    kinds = {
        "none": (None, None),
        "true": (velocities, accelerations),
        "velocities": (velocities, None),
        "zero": (0 * velocities, 0 * velocities),
        "zero accelerations": (velocities, 0 * velocities),
        "wrong frame": (velocities[:, [1, 0, 2]] * [1, 1, -1], accelerations),
        "differences": (differences, np.gradient(differences, case.times_s, axis=0)),
    }
    kind = str(random.choice(list(kinds)))
    case.velocities_m_s, case.accelerations_m_s2 = kinds[kind]
    case.notes.append(f"derivatives: {kind}")
