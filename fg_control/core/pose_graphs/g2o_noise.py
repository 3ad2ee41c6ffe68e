"""The noise of a pose graph file's edges, in each way that it is written."""

import logging

import numpy as np

from fg_control.core.pose_graphs.g2o_syntax import Lines, line_error, refuse
from fg_control.core.pose_graphs.g2o_tags import Spread, Tag
from fg_control.core.problem.noise import Noise, RowError
from fg_control.core.text import FilePath
from fg_control.records import Array

_FROM_TORO = [0, 1, 4, 2, 5, 3]
# A standard deviation whose information is as large as a number in a file may be.
_SMALLEST_SIGMA = 1e-30

_logger = logging.getLogger(__name__)


def edge_roots(path: FilePath, tag: Tag, lines: Lines) -> Array:
    """The root information of each line: a diagonal or an upper triangle."""
    if tag.spread in (Spread.SIGMAS, Spread.SIGHTING):
        sigmas = lines.rest if tag.spread is Spread.SIGMAS else _sighting_sigmas(path, lines)
        refuse(path, lines, sigmas <= _SMALLEST_SIGMA, "the noise must be above zero")
        return 1 / sigmas
    triangles = _from_toro(path, lines) if tag.spread is Spread.TORO else lines.rest
    side = tag.value.dimension
    matrices, (rows, columns) = np.zeros((len(triangles), side, side)), np.triu_indices(side)
    matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
    try:
        if tag.spread is not Spread.COVARIANCE:
            return Noise.from_information(matrices)._root
        roots = Noise.from_covariance(matrices)._root
    except RowError as error:
        raise line_error(path, lines.numbers[error.row], error.cause) from None
    refuse(path, lines, ~(np.abs(roots) < 0.5 / _SMALLEST_SIGMA), "the covariance is too small")
    return roots


def _from_toro(path: FilePath, lines: Lines) -> Array:
    """Some of GTSAM's files have TORO's tags, but g2o's order. That shows on the diagonal."""
    reordered = lines.rest[:, _FROM_TORO]
    as_toro, as_g2o = ((each[:, [0, 3, 5]] > 0).all(axis=1) for each in (reordered, lines.rest))
    if as_toro.any() or not as_g2o.all():
        return reordered
    _logger.warning(
        "%s, line %d: in TORO's order the information would be invalid, so it is read in g2o's",
        path,
        lines.numbers[0],
    )
    return lines.rest


def _sighting_sigmas(path: FilePath, lines: Lines) -> Array:
    """GTSAM's rule: the range has the variance of x and y, and the bearing a tenth of it."""
    xx, xy, yy = lines.rest.T
    refuse(
        path,
        lines,
        np.abs(xx - yy) + np.abs(xy) > 1e-3 * np.abs(xx),
        "LANDMARK needs one variance for x and y, and no correlation. Write an EDGE_SE2_XY line",
    )
    return np.asarray(np.sqrt(np.outer(xx.clip(min=0.0), [0.1, 1.0])))
