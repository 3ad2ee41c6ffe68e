"""The rigid body against RotorPy, a linear model and conservation laws; its events and draws."""

import math

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from fg_control.errors import InputError
from fg_control.parameters.effects import revised
from fg_control.parameters.values import updated
from fg_control.records import Command
from fg_control.simulation.plants.description import true_vehicle, vehicle_figures
from fg_control.simulation.plants.mixer import mix
from fg_control.simulation.plants.motion import ZERO, at_rest
from fg_control.simulation.plants.parameters import SimulatorParameters
from fg_control.simulation.plants.rigid_body import RigidBody
from fg_control.simulation.plants.simulator import Simulator

G = 9.80665
STEP_NS = 4_000_000
QUIET = {
    f"imu.{name}": 0.0
    for sensor, unit in (("gyroscope", "rad_s"), ("accelerometer", "m_s2"))
    for name in (f"{sensor}_noise_density", f"{sensor}_bias_{unit}", f"{sensor}_bias_walk")
}
NO_DRAG = {"drag_per_s": [0.0] * 3}


def settings(changes=None):
    base = {"model": "rigid_body", "initial_position_m": [0.0, 0.0, 500.0]}
    return updated(SimulatorParameters(), base | QUIET | (changes or {}))


HOVER = true_vehicle(settings())["hover_thrust"]


def fly(simulator, seconds, thrust=HOVER, rates=ZERO):
    """The readings of the gyroscope and of the accelerometer."""
    simulator.apply(Command(simulator.now_ns, np.array(rates), thrust))
    samples = [each.imu for each in simulator.advance_to(simulator.now_ns + round(seconds * 1e9))]
    return (
        np.array([each.angular_velocity_rad_s for each in samples]),
        np.array([each.specific_force_m_s2 for each in samples]),
    )


@pytest.mark.parametrize(("crossover", "lag_s", "derivative_s"), [(16, 0.056, 0.02), (6, 0.13, 0)])
def test_a_small_rate_step_follows_the_linear_model(crossover, lag_s, derivative_s):
    changes = {
        "pid.crossover_rad_s": [crossover] * 3,
        "pid.derivative_s": [derivative_s] * 3,
        "pid.integral_per_s": [1.0] * 3,
        "thrust.time_constant_s": lag_s,
        "body.link_delay_s": 0.02,
    }
    s, cutoff = np.poly1d([1, 0]), math.tau * 40
    gyroscope, smoothing = (s / cutoff) ** 2 + s * 2**0.5 / cutoff + 1, s / (math.tau * 30) + 1
    plant = s * (s * lag_s + 1) * (s * 0.002 + 1)
    feedback, below = (s + 1) * smoothing + s * s * derivative_s, s * smoothing * gyroscope * plant
    gain = abs(below(1j * crossover) / feedback(1j * crossover))
    closed = ((s + 1) * smoothing * gyroscope * gain).coeffs, (below + feedback * gain).coeffs
    times_s, expected = signal.step(closed, T=np.arange(376) * 0.004)
    for axis in range(3):
        rates, _ = fly(Simulator(settings(changes)), 1.52, rates=0.01 * np.eye(3)[axis])
        assert not rates[:5].any()
        assert rates[4:, axis] / 0.01 == pytest.approx(expected, abs=0.03)
    truth = true_vehicle(settings(changes))
    rise_s = 0.02 + times_s[np.argmax(expected > 1 - 1 / math.e)]
    assert truth["rate_delay_s"][0] + truth["rate_lag_s"][0] == pytest.approx(rise_s, abs=0.006)


def test_a_free_tumble_keeps_angular_momentum_and_energy():
    inertia = np.array([0.02, 0.03, 0.045])
    body = RigidBody(settings(NO_DRAG | {"body.inertia_kg_m2": inertia}), STEP_NS)
    # About the middle axis, which is unstable: the body flips over and back.
    motion, rates = at_rest((0.0, 0.0, 500.0), 0.0)._replace(rates=(0.2, 5.0, 0.1)), []
    momentum, energy = inertia * motion.rates, inertia @ np.square(motion.rates)
    for step in range(1000):
        motion = body.advance(motion, step * STEP_NS, ZERO)
        rates.append(motion.rates[1])
    assert min(rates) < -3.0
    after = Rotation.from_quat(motion.orientation).apply(inertia * motion.rates)
    assert after == pytest.approx(momentum, abs=1e-4 * np.linalg.norm(momentum))
    assert inertia @ np.square(motion.rates) == pytest.approx(energy, rel=1e-4)
    assert motion.position[2] == pytest.approx(500.0 - G * 4.0**2 / 2)


def test_rotorpy_flies_the_same_path_on_the_same_motor_commands(monkeypatch):
    pytest.importorskip("rotorpy")
    from rotorpy.vehicles.hummingbird_params import quad_params
    from rotorpy.vehicles.multirotor import Multirotor

    centre_m, wind = np.array([0.004, -0.003, -0.01]), (3.0, -1.0, 0.5)
    corners = 0.17 / 2**0.5 * np.array([[1, -1, 0], [-1, 1, 0], [1, 1, 0], [-1, -1, 0]])
    other = Multirotor(
        quad_params
        | dict.fromkeys(("k_d", "k_z", "k_h"), 0.0)
        | dict.fromkeys(("c_Dx", "c_Dy", "c_Dz"), 0.01)
        | {
            "tau_m": 0.04,
            "rotor_pos": {f"r{i}": corner - centre_m for i, corner in enumerate(corners)},
            "rotor_directions": np.array([-1, -1, 1, 1]),
        },
        control_abstraction="cmd_motor_speeds",
    )
    other.g, other.weight = G, np.array([0.0, 0.0, -0.5 * G])
    changes = NO_DRAG | {
        "mass_kg": 0.5,
        "thrust.maximum_n": 4 * 5.57e-6 * 1500**2,
        "thrust.idle": 0.0,
        "thrust.time_constant_s": 0.04,
        "body.inertia_kg_m2": [3.65e-3, 3.68e-3, 7.03e-3],
        "body.arm_m": 0.17,
        "body.yaw_moment_m": 1.36e-7 / 5.57e-6,
        "body.centre_of_mass_m": centre_m,
        "body.quadratic_drag_per_m": 0.02,
    }
    mixed = []
    monkeypatch.setattr(
        "fg_control.simulation.plants.rigid_body.mix",
        lambda *wanted: mixed.append(mix(*wanted)) or mixed[-1],
    )
    body, motion = RigidBody(settings(changes), STEP_NS), at_rest((0.0, 0.0, 500.0), 0.0)
    state = {key: np.array(value) for key, value in zip("xvaqw", motion, strict=True)}
    state |= {"wind": np.array(wind), "rotor_speeds": np.zeros(4)}
    for step in range(250):
        body.command(step * STEP_NS, (2 * math.sin(step / 20), math.cos(step / 30), 1.5), 0.35)
        motion = body.advance(motion, step * STEP_NS, wind)
        state = other.step(state, {"cmd_motor_speeds": 1500 * np.array(mixed[-1][0])}, 0.004)
    assert np.linalg.norm(motion.velocity) > 1.0
    assert motion.position == pytest.approx(state["x"], abs=2e-3)
    assert motion.rates == pytest.approx(state["w"], abs=5e-3)
    assert motion.orientation == pytest.approx(state["q"], abs=2e-3)


@pytest.mark.parametrize(
    ("wanted", "motors", "unmet"),
    [
        ((0.5, 0.1, 0.05, 0.02), (0.33, 0.63, 0.57, 0.47), (0, 0, 0)),
        # Thrust gives way to roll, but is never raised for it.
        ((0.95, 0.2, 0.0, 0.0), (0.6, 1.0, 1.0, 0.6), (0, 0, 0)),
        ((0.05, 0.2, 0.0, 0.0), (0.0, 0.1, 0.1, 0.0), (0.15, 0, 0)),
        # Yaw gives way to roll, and takes at most 0.15 from full thrust.
        ((0.3, 0.2, 0.0, 0.3), (0.0, 0.4, 0.6, 0.2), (0, 0, 0.2)),
        ((1.0, 0.0, 0.0, 0.4), (0.7, 0.7, 1.0, 1.0), (0, 0, 0.25)),
    ],
)
def test_the_mixer_gives_way_in_order(wanted, motors, unmet):
    assert np.concatenate(mix(*wanted)) == pytest.approx([*motors, *unmet])


def test_the_integrator_trims_an_offset_centre_of_mass_up_to_its_limit():
    def drift(limit):
        changes = {"body.centre_of_mass_m": [0.01, 0, 0], "pid.integral_limit": limit}
        simulator = Simulator(settings(NO_DRAG | changes | {"initial_position_m": [0, 0, 0]}))
        fly(simulator, 0.5, 0.5, (1.0, 1.0, 0.0))
        assert simulator.on_ground
        return fly(simulator, 4.0, 0.85)[0][:, 1]

    assert drift(0.2).max() > 0.1  # The nose drops on leaving the ground.
    assert abs(drift(0.2)[-1]) < 0.005
    assert drift(0.01)[-1] > 0.1


def test_the_battery_sags_with_time_and_with_load():
    _, force = fly(Simulator(settings(NO_DRAG | {"body.battery_sag_per_min": 3.0})), 2.0)
    assert force[-1, 2] == pytest.approx(0.9 * G, rel=1e-3)
    _, force = fly(Simulator(settings(NO_DRAG | {"body.battery_load_sag": 0.1})), 1.0, 1.0)
    assert force[-1, 2] == pytest.approx(0.9 * 34.194 / 2.064, rel=1e-3)


def test_vibration_has_its_amplitude_and_frequency_and_needs_turning_rotors():
    simulator = Simulator(settings(NO_DRAG | {"body.vibration_m_s2": 2.0}))
    assert not simulator.step().imu.specific_force_m_s2[:2].any()
    spectrum = abs(np.fft.rfft(fly(simulator, 1.0)[1][:, 0])) / 125
    assert (spectrum.argmax(), spectrum.max()) == pytest.approx((80, 2.0), abs=0.01)


@pytest.mark.parametrize(
    ("event", "share"),
    [
        ({"payload_share": 0.3}, 1 / 1.3),
        ({"payload_share": -0.3}, 1 / 0.7),
        ({"motor_gain": 0.6}, 0.6),
    ],
)
def test_an_event_comes_at_its_time_after_the_first_command(event, share):
    changes = {f"events.it.{key}": value for key, value in (event | {"time_s": 0.5}).items()}
    simulator = Simulator(settings(NO_DRAG | changes))
    simulator.advance_to(1_000_000_000)
    lift = fly(simulator, 1.0)[1][:, 2] / G
    assert lift == pytest.approx([1.0] * 125 + [share] * 125)


def test_an_event_set_in_flight_ramps_from_then_and_can_be_undone():
    simulator = Simulator(settings(NO_DRAG))
    fly(simulator, 2.0)
    weak = NO_DRAG | {"events.weak.motor_gain": 0.5, "events.weak.ramp_s": 1.0}
    simulator.set_parameters(settings(weak))
    assert fly(simulator, 0.5)[1][-1, 2] == pytest.approx(0.75 * G, rel=0.01)
    simulator.set_parameters(settings(weak | {"imu.gyroscope_bias_walk": 1e-9}))
    assert fly(simulator, 0.6)[1][-1, 2] == pytest.approx(0.5 * G)
    simulator.set_parameters(settings(NO_DRAG))
    assert fly(simulator, 0.1)[1][-1, 2] == pytest.approx(G)


def test_a_weak_front_right_motor_drops_that_corner():
    simulator = Simulator(settings({"events.it.motor": 1, "events.it.motor_gain": 0.8}))
    assert (fly(simulator, 0.1)[0][-1] > [0.1, 0.1, 0.0]).all()


@pytest.mark.parametrize("share", [0.8, 1.3])
def test_a_rising_gain_makes_the_rate_loop_ring_past_its_margin(share):
    gain = share * vehicle_figures(settings())["gain_margin"]
    changes = {"events.it.rate_gain": gain, "events.it.time_s": 1.5, "events.it.ramp_s": 1.0}
    roll = fly(Simulator(settings(changes)), 5.0, rates=(0.1, 0.0, 0.0))[0][:, 0]
    assert roll[250:375].std() < 0.01
    assert roll[-250:].std() > 0.03 if share > 1 else roll[-250:].std() < 0.001


def test_random_vehicles_fill_their_ranges_hover_and_have_stable_rate_loops():
    calm = {"model": "random", "random.wind_m_s": [0, 0], "random.vibration_m_s2": [0, 0]}
    drawn = []
    for seed in range(60):
        parameters = settings(calm | {"seed": seed, "random.drag_per_s": [0, 0]})
        drawn.append(figures := vehicle_figures(parameters))
        simulator, hover = Simulator(parameters), figures["hover_thrust"]
        assert fly(simulator, 0.1, hover)[1][-1, 2] == pytest.approx(G, rel=2e-3)
        if seed < 15 or figures["phase_margin_rad"] < 0.65:
            fly(simulator, 0.2, hover, (0.5, -0.5, 0.2))
            assert abs(fly(simulator, 3.0, hover)[0][-125:]).max() < 0.03
        assert figures["phase_margin_rad"] >= 0.52
    for name in ("mass_kg", "crossover_rad_s", "rotor_lag_s", "link_delay_s", "hover_thrust"):
        low, high = getattr(parameters.random, name)
        values = [figures[name] for figures in drawn]
        margin = 0.2 * (high - low)
        assert low <= min(values) < low + margin < high - margin < max(values) <= high


def test_a_narrowed_range_leaves_the_other_draws_and_given_wind_adds():
    wide = vehicle_figures(settings({"model": "random"}))
    changes = {"random.link_delay_s": [0.1, 0.1], "random.wind_m_s": [0, 0], "wind.gust_m_s": 2}
    narrow = vehicle_figures(settings({"model": "random"} | changes))
    changed = {name for name in wide if narrow[name] != pytest.approx(wide[name], abs=1e-3)}
    assert changed == {"link_delay_s", "rate_delay_s", "wind_m_s", "gust_m_s"}
    assert (narrow["link_delay_s"], narrow["gust_m_s"]) == (0.1, 2.0)


@pytest.mark.parametrize(
    ("model", "key"),
    [("response", "body.arm_m"), ("rigid_body", "random.phase_margin_rad"), ("random", "mass_kg")],
)
def test_a_key_that_the_model_does_not_read_is_named(model, key, caplog):
    revised(settings({"model": model}), {key: 0.5})
    assert f"{key}: has no effect unless model is" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": "response", "events.a.motor_gain": 0.5}, "events need model"),
        ({"events.a.payload_share": -0.5, "events.b.payload_share": -0.5}, "over 0.9"),
        ({"thrust.delay_s": 0.1}, "set body.link_delay_s"),
        ({"random.mass_kg": [3, 1]}, "least, greatest"),
        (
            {"model": "random", "random.crossover_rad_s": [80, 80], "random.phase_margin_rad": 1.2},
            "phase_margin_rad",
        ),
    ],
)
def test_bad_settings_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Simulator(settings(changes))
