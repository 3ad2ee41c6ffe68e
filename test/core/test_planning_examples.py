"""Each example runs, meets its constraints and draws its picture."""

import importlib

import pytest

EXPECTED = {
    "planar_ik": {
        f"distance to the {name} in m": (0.0, 2e-4)
        for name in ("point", "half-plane", "ring", "rectangle")
    },
    "arm_ik": {
        "hand beyond the box in m": (-0.04, 1e-4),
        "pointing error": (0.0, 0.1002),
        "least room to a joint limit in rad": (0.0, 0.0),
    },
    "arm_mpc": {
        "hand beyond the box in m": (-0.001, 5e-4),
        "least room to a joint limit in rad": (0.0, 3.0),
    },
    "chance_ik": {"share of draws satisfied": (0.77, 0.83)},
    "point_car": {"distance to the goal in m": (0.0, 2e-4), "violation": (0.0, 1e-4)},
    "parking": {
        f"{lot}: {name}": bounds
        for lot in ("parallel", "vertical")
        for name, bounds in (("error at the goal", (0.0, 1e-3)), ("least gap in m", (0.048, 0.3)))
    },
    "pushing": {"distance to the goal in cm": (0.0, 2e-3), "heading error in rad": (0.0, 1e-3)},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_planning_example(name, checkout, monkeypatch, tmp_path):
    pytest.importorskip("matplotlib")
    monkeypatch.syspath_prepend(checkout / "examples" / "planning")
    picture = tmp_path / "picture.png"
    figures = importlib.import_module(name).main(["--plot", str(picture)])
    for figure, (least, most) in EXPECTED[name].items():
        assert least <= figures[figure] <= most, figure
    assert picture.stat().st_size > 5000
