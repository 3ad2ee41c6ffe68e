"""The figures of a finished replay, as they go into summary.json."""

from typing import Any

import numpy as np

from fg_control.estimation.reports import Outcome
from fg_control.logs.replay.residuals import SourceTally
from fg_control.logs.replay.run import Replay
from fg_control.records import NS_PER_S

_LARGEST_REAL_BIAS_M_S2 = 1.5


def summarize(replay: Replay) -> dict[str, Any]:
    inputs, counters = replay.inputs, replay.estimator.counters
    used = {inputs.imu_topic, *inputs.source_topics.values()}
    times_ms = 1e3 * replay.update_times_s.values[:, 0]
    for reason, count in replay.unhealthy.items():
        share = min(count / replay.estimates, 1.0)
        inputs.warn(f"{share:.1%} of the estimates are not to be trusted, since {reason}")
    tallied = {f"{name}.{outcome.value}" for name in replay.tallies for outcome in Outcome}
    summary = {
        "log": inputs.log.name,
        "duration_s": (inputs.imu.span_ns[1] - inputs.imu.span_ns[0]) / NS_PER_S,
        "estimates": replay.estimates,
        "resets": replay.estimator.reset_count,
        **_errors(replay),
        "window_solve_ms": (
            {"median": np.median(times_ms), "p99": np.percentile(times_ms, 99)}
            if len(times_ms)
            else None
        ),
        "imu": {
            "topic": inputs.imu_topic,
            "samples": replay.imu_samples,
            "gyroscope_bias_rad_s": replay.last_biases[:3],
            "accelerometer_bias_m_s2": replay.last_biases[3:],
            **{
                name: {
                    "used": getattr(inputs.parameters.imu, name),
                    "in_log": getattr(inputs.imu, name),
                }
                for name in ("gyroscope_noise_density", "accelerometer_noise_density")
            },
        },
        "sources": {
            name: _source(tally, inputs.source_topics.get(name, inputs.imu_topic))
            for name, tally in replay.tallies.items()
        },
        "events": {
            name: count for name, count in counters.items() if count and name not in tallied
        },
        "unused_topics": sorted(set(inputs.log.topics) - used),
        "advice": [
            *_bias_advice(replay),
            *(text for tally in replay.tallies.values() for text in tally.advice()),
        ],
        "warnings": inputs.warn.texts,
    }
    if replay.estimator.gnss_origin:
        summary["gnss_origin"] = list(replay.estimator.gnss_origin)
    return summary


def _errors(replay: Replay) -> dict[str, Any]:
    truth, causal, smoothed = replay.inputs.truth, replay.causal_score, replay.smoothed_score
    if truth is None or causal is None or smoothed is None:
        return {}
    if not causal.compared:
        replay.inputs.warn(
            f"{truth.name}: none of its stamps after the first 3 s falls within the estimate, so "
            "there are no errors to report; is it on the IMU's clock?"
        )
    elif causal.missed:
        replay.inputs.warn(
            f"{truth.name}: there is no estimate at {causal.missed} of "
            f"{causal.missed + causal.compared} stamps, which the errors leave out"
        )
    alignment = causal.alignment()
    return {
        "truth": truth.name,
        "estimate_rmse_m": causal.rmse_m(),
        "estimate_max_error_m": causal.max_error_m if causal.compared else None,
        "aligned_rmse_m": alignment.rmse_m if alignment else None,
        "smoothed_rmse_m": smoothed.rmse_m(),
        "attitude_rmse_rad": causal.attitude_rmse_rad(),
    }


def _bias_advice(replay: Replay) -> list[str]:
    """Gravity on the wrong axis ends up in the accelerometer's bias."""
    if not len(replay.biases):
        return []
    bias_m_s2 = float(np.median(np.linalg.norm(replay.biases.values[:, 3:], axis=1)))
    if bias_m_s2 < _LARGEST_REAL_BIAS_M_S2:
        return []
    return [
        f"The accelerometer's bias comes out at {bias_m_s2:.1f} m/s², more than any real one: "
        "check imu.mounting, and that the sources' world has z up"
    ]


def _source(tally: SourceTally, topic: str) -> dict[str, Any]:
    return {
        "topic": topic,
        "outcomes": {outcome.value: count for outcome, count in tally.outcomes.most_common()},
        "residual_spread": {group: fit.spread for group, fit in tally.fits().items()},
    }
