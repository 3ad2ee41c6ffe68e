"""GTSAM's fixed-lag smoother, set up as our estimator is."""

import time
from typing import Any, NamedTuple

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, V, X

from fg_control.estimation.parameters import EstimatorParameters
from fg_control.estimation.window.links import POSITION_WALK_M2_S
from fg_control.records import ImuSample, OdometrySample, VehicleState


class Settings(NamedTuple):
    """With `nav_state`, pose and velocity are one variable and the bias has a factor of its own."""

    nav_state: bool
    factorization: str
    relinearize_skip: int
    relinearize_threshold: float
    cauchy_scale: float = 0.0


class Smoother:
    """Each pose makes a state, so poses must come just after an IMU sample of their stamp."""

    def __init__(self, params: EstimatorParameters, settings: Settings) -> None:
        self._params, self._settings = params, settings
        options = gtsam.ISAM2Params()
        options.setFactorization(settings.factorization)
        options.setRelinearizeThreshold(settings.relinearize_threshold)
        options.relinearizeSkip = settings.relinearize_skip
        options.findUnusedFactorSlots = True
        # States are stamped with their number, so that the lag holds as many as our window.
        self._smoother = gtsam.IncrementalFixedLagSmoother(params.window.states - 0.5, options)
        imu, source = params.imu, params.sources["odometry"]
        noise = gtsam.PreintegrationCombinedParams.MakeSharedU(params.gravity_m_s2)
        noise.setGyroscopeCovariance(np.eye(3) * imu.gyroscope_noise_density**2)
        noise.setAccelerometerCovariance(np.eye(3) * imu.accelerometer_noise_density**2)
        noise.setIntegrationCovariance(np.eye(3) * POSITION_WALK_M2_S)
        noise.setBiasOmegaCovariance(np.eye(3) * imu.gyroscope_bias_walk**2)
        noise.setBiasAccCovariance(np.eye(3) * imu.accelerometer_bias_walk**2)
        self._bias = gtsam.imuBias.ConstantBias()
        kind = "Imu" if settings.nav_state else "Combined"
        self._increment = getattr(gtsam, f"Preintegrated{kind}Measurements")(noise, self._bias)
        self._pose_sigmas = [source.orientation_noise_rad, source.position_noise_m]
        self.state: Any = None
        self._last: ImuSample | None = None
        self._count = 0

    def add_imu(self, sample: ImuSample) -> VehicleState | None:
        last, self._last = self._last, sample
        if self.state is None or last is None:
            return None
        self._increment.integrateMeasurement(
            (last.specific_force_m_s2 + sample.specific_force_m_s2) / 2,
            (last.angular_velocity_rad_s + sample.angular_velocity_rad_s) / 2,
            (sample.stamp_ns - last.stamp_ns) / 1e9,
        )
        return self.state_at(sample.stamp_ns)

    def state_at(self, stamp_ns: int) -> VehicleState:
        """At the last IMU sample, whose stamp this is."""
        now = self._increment.predict(self.state, self._bias)
        xyzw = now.attitude().toQuaternion().coeffs()
        return VehicleState(stamp_ns, now.position(), xyzw, now.velocity(), np.zeros(3))

    def add_pose(self, sample: OdometrySample) -> float:
        """Returns the processor time of the smoother's `update` call alone."""
        x, y, z, w = sample.orientation_xyzw
        pose = gtsam.Pose3(gtsam.Rot3.Quaternion(w, x, y, z), sample.position_world_m)
        k, factors, values = self._count, gtsam.NonlinearFactorGraph(), gtsam.Values()
        measured = gtsam.NavState(pose, np.zeros(3))
        guess = self._increment.predict(self.state, self._bias) if k else measured
        values.insert(B(k), self._bias)
        if k:
            self._link(k, factors)
        else:
            imu = self._params.imu
            start = _sigmas(imu.accelerometer_bias_m_s2, imu.gyroscope_bias_rad_s)
            factors.add(gtsam.PriorFactorConstantBias(B(0), self._bias, start))
        if self._settings.nav_state:
            values.insert(X(k), guess)
            noise = _sigmas(*self._pose_sigmas, 1e6 if k else 30.0)
            factors.add(gtsam.PriorFactorNavState(X(k), measured, noise))
        else:
            values.insert(X(k), guess.pose())
            values.insert(V(k), guess.velocity())
            noise = _sigmas(*self._pose_sigmas)
            if scale := self._settings.cauchy_scale:
                loss = gtsam.noiseModel.mEstimator.Cauchy.Create(scale)
                noise = gtsam.noiseModel.Robust.Create(loss, noise)
            factors.add(gtsam.PriorFactorPose3(X(k), pose, noise))
            if not k:
                factors.add(gtsam.PriorFactorVector(V(0), np.zeros(3), _sigmas(30.0)))
        stamps = dict.fromkeys(values.keys(), float(k))

        started_s = time.process_time()
        self._smoother.update(factors, values, stamps)
        elapsed_s = time.process_time() - started_s

        self._read(k)
        self._count += 1
        return elapsed_s

    def pose_covariance(self) -> Any:
        """Of the newest state, with the rotation first."""
        return self._smoother.marginalCovariance(X(self._count - 1))[:6, :6]

    def _link(self, k: int, factors: Any) -> None:
        if not self._settings.nav_state:
            keys = X(k - 1), V(k - 1), X(k), V(k), B(k - 1), B(k)
            factors.add(gtsam.CombinedImuFactor(*keys, self._increment))
            return
        imu, root_s = self._params.imu, self._increment.deltaTij() ** 0.5
        walk = _sigmas(imu.accelerometer_bias_walk * root_s, imu.gyroscope_bias_walk * root_s)
        factors.add(gtsam.ImuFactor2(X(k - 1), X(k), B(k - 1), self._increment))
        none = gtsam.imuBias.ConstantBias()
        factors.add(gtsam.BetweenFactorConstantBias(B(k - 1), B(k), none, walk))

    def _read(self, k: int) -> None:
        smoother = self._smoother
        self._bias = smoother.calculateEstimateConstantBias(B(k))
        if self._settings.nav_state:
            self.state = smoother.calculateEstimateNavState(X(k))
        else:
            pose = smoother.calculateEstimatePose3(X(k))
            self.state = gtsam.NavState(pose, smoother.calculateEstimateVector(V(k)))
        self._increment.resetIntegrationAndSetBias(self._bias)


def _sigmas(*of_three_axes: float) -> Any:
    return gtsam.noiseModel.Diagonal.Sigmas(np.repeat(of_three_axes, 3))
