"""Which poses a sensor has been in, and which it still needs."""

import itertools
import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial.calibration.series import unit
from navest_ros.inertial.calibration.turns import Turns

_ON_FACE_COSINE = math.cos(math.radians(10))  # leaves room for a bias of 0.1 g
_NEAR_COSINE = math.cos(math.radians(35))
_LAP_TOLERANCE = 0.1

# The faces, edges and corners of a cube: 26 directions that cover the sphere about evenly.
_CUBE = np.array([d for d in itertools.product((1, -1, 0), repeat=3) if any(d)], float)
_FACES = {
    f'{word}{axis}': sign * np.eye(3)[index]
    for index, axis in reversed(list(enumerate('xyz')))
    for sign, word in ((1, '+'), (-1, '-'))
}
# Coupling between two axes shows only while gravity lies along both.
_SLANTS = {
    f'between +{"xyz"[a]} and {word}{"xyz"[b]}': (a, b, sign)
    for a, b in ((0, 2), (1, 2), (0, 1))
    for sign, word in ((1, '+'), (-1, '-'))
}
POSES = (*_FACES, *_SLANTS)  # each named by what points up; a slant's opposite serves as well


def missing_poses(accel: Array) -> list[str]:
    """Those of `POSES` that none of the mean readings (n, 3) comes near."""
    ups = unit(accel)
    faces = [name for name, face in _FACES.items() if not (ups @ face > _NEAR_COSINE).any()]
    slants = [n for n, (a, b, s) in _SLANTS.items() if not (s * ups[:, a] * ups[:, b] > 0.25).any()]
    return faces + slants


def sphere_coverage(directions: Array) -> float:
    """The share of all directions that those given (n, 3) come near."""
    visits = np.bincount(np.argmax(directions @ unit(_CUBE).T, axis=1), minlength=len(_CUBE))
    return float(np.mean(visits >= 3))


def nearest_faces(accel: Array) -> tuple[Array, Array]:
    """The axis nearest to each reading, with its sign, and whether the reading is along it."""
    faces = np.array(list(_FACES.values()))
    cosines = unit(accel) @ faces.T
    return faces[cosines.argmax(axis=1)], cosines.max(axis=1) > _ON_FACE_COSINE


def whole_turns(turns: Turns, accel: Array, gyro_bias: Array) -> Array:
    """For each turn, the signed number of full circles about the vertical; 0 for any other turn."""
    first, last = unit(accel[turns.origins]), unit(accel[turns.origins + 1])
    rates = turns.gyro - gyro_bias
    circles = turns.totals(rates) / math.tau
    laps = np.round(np.sum(circles * first, axis=1))
    off = np.linalg.norm(circles - laps[:, None] * first, axis=1)
    level = np.sum(first * last, axis=1) > math.cos(math.radians(2))
    return np.where(level & (off < _LAP_TOLERANCE * np.abs(laps)) & (off < 0.25), laps, 0.0)


def is_six_position(turns: Turns, accel: Array, gyro_bias: Array) -> bool:
    """Whether the sensor lay on its six faces alone, and went full circle about each axis."""
    faces, on_face = nearest_faces(accel)
    spun = faces[turns.origins][whole_turns(turns, accel, gyro_bias) != 0]
    return bool(on_face.all() and len(np.unique(faces + 0.0, axis=0)) == 6 and spun.any(0).all())
