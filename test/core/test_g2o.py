"""Reading, writing, initializing and solving g2o files."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import fg_control as fg
from fg_control.cli.main import main

gtsam = pytest.importorskip("gtsam")

UNIT_6 = "1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1"
EVERY_TAG = f"""\
VERTEX_SE2 0 0 0 0
VERTEX_SE2 10 1.1 0.1 1.5  # ids need not be successive
VERTEX_SE2 20 1 1.2 3.1
VERTEX_XY 5 2 2
FIX 10
EDGE_SE2 0 10 1 0 1.57 40 1 2 50 3 60
EDGE_SE2 20 0 1 1 3.14 1 0 0 1 0 0
EDGE_SE2 20 10 0 1 -1.57 1 0 0 1 0 1
EDGE_SE2_XY 10 5 2 -1 4 1 3
EDGE_PRIOR_SE2 0 0 0.1 0 1 0 0 1 0 1

PARAMS_SE3OFFSET 7 0.1 0.2 0.3 0.5 0.5 0.5 0.5
VERTEX_SE3:QUAT 30 0 0 0 0 0 0 1
VERTEX_SE3:QUAT 31 1 0 0 0 0.6 0 0.8
VERTEX_TRACKXYZ 32 1 2 3
EDGE_SE3:QUAT 30 31 1 0.1 0 0 0 0.6 0.8 {UNIT_6}
EDGE_SE3_TRACKXYZ 31 32 7 1 1 1 4 0 0 9 0 16
EDGE_SE3_PRIOR 30 7 1 2 3 0 0.6 0 0.8 1 0 0 0 0 0 4 0 0 0 0 9 0 0 0 16 0 0 25 0 36
"""
OTHER_TAGS = """\
VERTEX2 40 0 0 0.1
VERTEX 41 1 0 0.2
EDGE2 40 41 1 0 0.3 40 1 50 60 2 3
EDGE 41 42 1 0 0.3 1 0 1 1 0 0
ODOMETRY 42 43 1 0 0.3 0.5 0.1 0 0.4 0 0.3
EQUIV 40 43
BR 40 40 0.3 5 0.1 0.2
LANDMARK 43 44 3 4 0.4 0 0.4
LANDMARK2 42 44 3 4 2 0 2
VERTEX3 50 1 2 3 0.1 0.2 0.3
EDGE3 50 51 1 2 3 0.3 0.2 0.1
"""
EDGE = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(text, encoding="utf-8"):
        path.write_text(text, encoding=encoding)
        return path

    path = tmp_path_factory.mktemp("g2o") / "graph.g2o"
    return save


def fixed(graph):
    return [key for key in graph.variable_ids() if graph.is_fixed(key)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_tag_survives_a_round_trip(saved, tmp_path, encoding):
    graph = fg.read_g2o(saved(EVERY_TAG.replace("\n", "\r\n"), encoding))
    assert graph.factor_ids(group="odometry") == [0, 2, 5]
    assert graph.factor_ids(group="loop_closure") == [1]
    fg.write_g2o(graph, tmp_path / "again.g2o")
    again = fg.read_g2o(tmp_path / "again.g2o", anchor=False)
    assert again.variable_ids() == [0, 5, 10, 20, 30, 31, 32]
    assert fixed(again) == [10]
    for ours, theirs in zip(graph.residuals().values(), again.residuals().values(), strict=True):
        assert ours @ ours == pytest.approx(theirs @ theirs, rel=1e-12)


def test_sensor_offsets_are_applied(saved):
    graph, sensor = fg.read_g2o(saved(EVERY_TAG)), fg.SE3([0.1, 0.2, 0.3], fg.SO3([1, 1, 1, 1]))
    expected = {
        6: ((graph[31] @ sensor).inverse() @ graph[32] - 1) * [2, 3, 4],
        7: fg.local(fg.SE3([1, 2, 3], fg.SO3([0, 0.6, 0, 0.8])), sensor) * np.arange(1, 7),
    }
    for factor, rows in graph.residuals([6, 7]).items():
        assert rows @ rows == pytest.approx(expected[factor] @ expected[factor])


def test_edges_alone_are_chained_and_each_part_is_anchored(saved, caplog):
    unit = "1 0 0 1 0 1"
    text = (
        f"EDGE_SE2 0 2 9 9 0 {unit}\n{EDGE}\nEDGE_SE2 2 1 0 1 0 {unit}\nEDGE_SE2 7 8 1 0 0 {unit}\n"
    )
    graph = fg.read_g2o(saved(text + "EDGE_SE2_XY 8 3 1 1 1 0 1"))
    assert_allclose([graph[2].translation, graph[3]], [[1, -1], [2, 1]])
    assert fixed(graph) == [0, 7]
    assert not caplog.text
    assert_allclose(fg.read_g2o(saved(text + "VERTEX_SE2 1 5 5 0"))[0].translation, [4, 5])
    assert "vertices 0, 2, 7, 8 have no line" in caplog.text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("EDGE_SIM3 0 1", "unknown tag 'EDGE_SIM3'"),
        (EDGE[:-2], "EDGE_SE2 needs 11 numbers, not 10"),
        ("VERTEX_SE2 1 0,5 0 0", "'0,5' is not a number. Write a decimal point"),
        ("VERTEX_SE2 1 1_0 0 0", "'1_0' is not a number"),
        ("VERTEX_SE2 1 nan 0 0", "a number is NaN"),
        ("VERTEX_SE2 1.5 0 0 0", "'1.5' is not an id"),
        ("VERTEX_SE2 0 1 1 1", "vertex 0 is defined twice"),
        ("VERTEX_SE3:QUAT 4 0 0 0 0 0 0 0", "a quaternion of length zero"),
        (f"EDGE_SE3:QUAT 0 4 0 0 0 0 0 0 1 {UNIT_6}", "vertex 0 is SE2"),
        ("EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1", "joins vertex 1 to itself"),
        ("EDGE_SE2 0 1 1 0 0 1 5 0 1 0 1", "the information matrix is indefinite"),
        ("EDGE_SE3_TRACKXYZ 4 5 0 1 1 1 1 0 0 1 0 1", "no PARAMS_SE3OFFSET line defines 0"),
        (f"VERTEX_SE2 {10**30} 0 0 0", f"'{10**30}' is too long. The largest id is 9999"),
        ("BR 0 7 1 1 0.1 0", "the noise must be above zero"),
        ("LANDMARK 0 7 1 1 0.4 0 0.9", "LANDMARK needs one variance"),
        ("ODOMETRY 0 1 1 0 0 1 0 0 1 0 0", "the covariance is not positive definite"),
        ("FIX 0 9", "there is no vertex 9"),
    ],
)
def test_a_broken_line_is_named(saved, line, cause):
    with pytest.raises(fg.InputError, match=re.escape(f"graph.g2o, line 3: {cause}")):
        fg.read_g2o(saved(f"VERTEX_SE2 0 0 0 0\n{EDGE}\n{line}\n{EDGE}\n"))


TOKENS = re.split(r"(\s)", re.sub("#.*", "", EVERY_TAG + OTHER_TAGS))
replacements = (
    st.sampled_from([*TOKENS, "", "\n", "-1", "1e59", "1e-300", "inf", "9" * 19, "²", "\0"])
    | st.floats().map(repr)
    | st.text(st.characters(codec="utf-8"), max_size=4)
)


@settings(max_examples=300)
@given(st.dictionaries(st.integers(0, len(TOKENS) - 1), replacements, max_size=3), st.booleans())
def test_a_damaged_file_is_refused_by_name_or_read_in_full(saved, changes, drop_vertices):
    text = "".join(changes.get(index, token) for index, token in enumerate(TOKENS))
    path = saved(re.sub("(?m)^VERTEX.*", "", text) if drop_vertices else text)
    edge_count = len(
        re.findall(r"(?m)^\s*(EDGE|ODOMETRY|BR|LANDMARK)", path.read_text(encoding="utf-8-sig"))
    )
    try:
        graph = fg.read_g2o(path)
    except fg.InputError as error:
        assert re.match(rf"{re.escape(str(path))}, line \d+: ", str(error))
        return
    assert len(graph.factor_ids()) == edge_count
    fg.write_g2o(graph, path)
    again = fg.read_g2o(path, anchor=False)
    assert (again.variable_ids(), fixed(again)) == (graph.variable_ids(), fixed(graph))
    assert [again.factor(key).variables for key in range(edge_count)] == [
        graph.factor(key).variables for key in range(edge_count)
    ]


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 1100), st.integers(0, 9), st.binary(max_size=6))))
def test_any_bytes_give_a_graph_or_an_input_error(saved, splices):
    content, path = bytearray((EVERY_TAG + OTHER_TAGS).encode()), saved("")
    for start, length, new in splices:
        content[start : start + length] = new
    path.write_bytes(content)
    try:
        assert fg.read_g2o(path).variable_ids()
    except fg.InputError as error:
        assert str(error).startswith(str(path))


def test_a_file_past_a_limit_is_refused_before_it_is_parsed(saved):
    with pytest.raises(fg.InputError, match="limit of 5,000,000 lines"):
        fg.read_g2o(saved("nonsense" + "\n" * 5_000_001))
    with saved("nonsense").open("ab") as stream:
        stream.truncate(1_000_000_001)
    with pytest.raises(fg.InputError, match="limit of 1 GB"):
        fg.read_g2o(stream.name)


def test_toro_lines_mean_what_their_g2o_twins_do(saved):
    quaternion = " ".join(map(str, Rotation.from_euler("xyz", [0.3, 0.2, 0.1]).as_quat()))
    twins = fg.read_g2o(
        saved(
            "EDGE_SE2 0 1 1 0 0.3 40 1 2 50 3 60\n"
            "EDGE_SE2 0 1 1 0 0.3 2 0 0 4 0 5\n"
            f"EDGE_SE3:QUAT 2 3 1 2 3 {quaternion} {UNIT_6}"
        )
    )
    graph = fg.read_g2o(
        saved(
            "EDGE2 0 1 1 0 0.3 40 1 50 60 2 3\n"
            "ODOMETRY 0 1 1 0 0.3 0.5 0 0 0.25 0 0.2\n"
            "EDGE3 2 3 1 2 3 0.3 0.2 0.1"
        )
    )
    for each in (graph, twins):
        each[1], each[3] = fg.SE2([3, 2], 1), fg.SE3([3, 2, 5])
    for key, rows in graph.residuals().items():
        assert_allclose(rows, twins.residuals()[key])


@pytest.mark.parametrize(
    "name", ["example.graph", "w100.graph", "w100_30.g2o", "victoria_park.txt"]
)
def test_planar_files_of_gtsam_cost_what_they_do_there(name):
    path = gtsam.findExampleDataFile(name)
    graph, (factors, values) = fg.read_g2o(path), gtsam.load2D(path)
    assert (len(graph.factor_ids()), len(graph.variable_ids())) == (factors.size(), values.size())
    assert graph.cost() == pytest.approx(factors.error(values), rel=2e-3)


def test_landmarks_that_share_ids_with_poses_get_the_keys_of_gtsam(tmp_path, caplog):
    path = gtsam.findExampleDataFile("known_landmark_localization_20.g2o")
    graph, (factors, values) = fg.read_g2o(path), gtsam.readG2o(path, True)
    assert graph.variable_ids() == list(values.keys())
    assert "share ids" in caplog.text
    # GTSAM turns each sighting into a bearing and a range.
    assert graph.cost() == pytest.approx(factors.error(values), rel=0.01)
    graph.fix(gtsam.symbol("l", 2))
    fg.write_g2o(graph, tmp_path / "again.g2o")
    again = fg.read_g2o(tmp_path / "again.g2o")
    assert (again.variable_ids(), fixed(again)) == (graph.variable_ids(), fixed(graph))
    assert list(gtsam.readG2o(str(tmp_path / "again.g2o"), True)[1].keys()) == graph.variable_ids()


def test_what_the_format_cannot_hold_is_refused_and_the_file_kept(saved):
    path = saved(EDGE)
    graph = fg.read_g2o(path)
    graph.add_factor(fg.factors.distance, [0, 1], 1.0)
    with pytest.raises(fg.InputError, match=r"factor 1 \(distance\)"):
        fg.write_g2o(graph, path)
    assert path.read_text() == EDGE


@pytest.mark.parametrize("group", [fg.SE2, fg.SE3])
def test_initialization_recovers_exact_poses_from_any_start(group):
    random, graph = np.random.default_rng(0), fg.Graph()
    truth = [group.exp(random.normal(0, 2, group.DIMENSION)) for _ in range(40)]
    for index, pose in enumerate(truth):
        graph.add_variable(pose if index == 9 else group(), fixed=index == 9)
    graph.add_factor(fg.factors.prior, 33, truth[33])
    for part in (range(20), range(20, 40)):
        for pair in [*zip(part[1:], part, strict=False), *random.permutation(part).reshape(-1, 2)]:
            graph.add_factor(fg.factors.between, pair, truth[pair[0]].inverse() @ truth[pair[1]])
    point = graph.add_variable(0 * truth[0].translation)
    graph.add_factor(fg.factors.landmark, [4, point], truth[4].inverse() @ truth[0].translation)
    assert fg.initialize_poses(graph)
    assert_allclose([fg.local(pose, graph[key]) for key, pose in enumerate(truth)], 0, atol=1e-9)
    assert_allclose(graph[point], truth[0].translation)
    assert not fg.initialize_poses(graph)


def test_the_command_solves_a_poor_start_as_gtsam_scores_it(tmp_path, capsys):
    graph = fg.read_g2o(gtsam.findExampleDataFile("pose3example-grid.txt"))
    best = graph.copy().optimize().final_cost
    random, path = np.random.default_rng(0), tmp_path / "poor.g2o"
    for pose in graph.variable_ids():
        graph[pose] = fg.SE3.exp(random.normal(0, 3, 6))
    fg.write_g2o(graph, path)

    def peer_cost():
        factors, values = gtsam.readG2o(str(path), True)
        return factors.error(values)

    initial_cost = peer_cost()
    assert main(["optimize", str(path), "--out", str(path), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["start"] == "chordal"
    assert summary["initial_cost"] == pytest.approx(initial_cost)
    assert summary["final_cost"] == pytest.approx(peer_cost())
    assert summary["final_cost"] <= best * 1.001


def test_the_command_reports_trouble(saved, tmp_path, capsys):
    path = str(saved(EVERY_TAG))
    assert main(["optimize", path, "--loss", "cauchy", "--loss-scale", "3"]) == 0
    assert main(["optimize", path, "--keep-start", "--max-iterations", "1"]) == 1
    assert main(["optimize", path, "--out", str(tmp_path / "no" / "folder.g2o")]) == 2
    assert main(["optimize", str(saved("# nothing"))]) == 2
    assert re.search("cannot be written.*\n.*holds no vertices", capsys.readouterr().err)
