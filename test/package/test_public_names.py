"""What is listed here must keep working in every later release. Add to it with care."""

import dataclasses
import inspect
import subprocess
import sys

import fg_control as fg


def public(owner):
    return {name for name in dir(owner) if not name.startswith("_")}


def words(text):
    return set(text.split())


def test_the_exports():
    assert public(fg) == words(
        """Cauchy GemanMcClure Graph Huber Hypothesis InputError Noise Result SE2 SE3 SO3 SolveError
        Step factors geodetic_to_enu initialize_poses local maximum minimum read_g2o retract sets
        where write_g2o
        Command Estimator GnssFix ImuSample OdometrySample Status VehicleState
        Controller Obstacle Track fly replay"""
    )
    assert set(fg.factors.__all__) == words(
        "PreintegratedImu bearing between distance gnss imu landmark prior"
    )
    assert set(fg.sets.__all__) == words(
        """Ball BernsteinShape Box Cone HalfSpace MinkowskiObstacle Outside Polytope RotatedBox Set
        Shell Slab Union"""
    )


def test_the_methods():
    assert public(fg.Graph) == words(
        """add_dynamics add_equality add_factor add_inequality add_membership add_mixture
        add_factors add_switchable add_variable add_variables copy cost
        covariance covariances factor factor_ids fix free is_connected is_fixed load marginalize
        new_ids optimize plot remove_factors remove_variables residuals save update variable_ids"""
    )
    group = words("DIMENSION exp from_matrix from_rows inverse log matrix")
    assert public(fg.SO3) == group | words("from_rpy quaternion_xyzw")
    assert public(fg.SE2) == group | words("angle_rad translation")
    assert public(fg.SE3) == group | words("from_rpy rotation translation")
    assert public(fg.Noise) == words("from_covariance from_information from_sigmas")
    assert all(public(loss()) == {"scale"} for loss in (fg.Huber, fg.Cauchy, fg.GemanMcClure))
    assert not public(fg.Hypothesis())
    graph = fg.Graph()
    factor = graph.factor(graph.add_factor(fg.factors.prior, graph.add_variable(0.0), 0.0))
    assert public(factor) == words("data function group loss noise role variables")


def test_the_options_and_the_report():
    assert set(inspect.signature(fg.Graph.optimize).parameters) == words(
        """self poses method constraints max_iterations time_limit_s function_tolerance
        gradient_tolerance step_tolerance constraint_tolerance initial_trust_radius
        allow_undetermined callback warm_start"""
    )
    assert public(fg.Graph().optimize()) == words(
        """termination message converged usable initial_cost final_cost cost_by_kind violation
        iterations successful_steps unsuccessful_steps total_time_s multipliers optimized_ids
        fixed_ids undetermined_ids evaluations gradient_evaluations"""
    )
    assert {field.name for field in dataclasses.fields(fg.Step)} == words(
        "iteration cost violation size accepted elapsed_s"
    )


def test_every_name_has_a_docstring():
    for owner, names in (
        (fg, fg.__all__),
        (fg.factors, fg.factors.__all__),
        (fg.Graph, public(fg.Graph)),
    ):
        for name in names:
            assert getattr(owner, name).__doc__, name


def test_importing_needs_no_ros_and_loads_numpy_only_on_use(checkout):
    code = """
import sys
sys.modules.update(dict.fromkeys(["rclpy", "rosbags", "matplotlib", "gtsam"]))
import fg_control
assert "numpy" not in sys.modules
from fg_control import *
assert not [name for name in sys.modules if name.endswith("_msgs") or "fg_control.nodes" in name]
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=checkout)
