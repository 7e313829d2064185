"""Hard and soft iron: the ellipsoid, or ellipse, on which a turning magnetometer's samples lie."""

import math
from dataclasses import dataclass, replace

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial.calibration.adjustment import Misfit, adjust
from navest_ros.inertial.calibration.outcome import Check, Outcome
from navest_ros.inertial.calibration.poses import sphere_coverage
from navest_ros.inertial.calibration.sensor import SensorCalibration
from navest_ros.inertial.calibration.series import MagSeries, across, unit
from navest_ros.inertial.calibration.unknowns import BIAS, MATRIX, Unknowns

_FEWEST_SAMPLES, _MOST_SAMPLES = 50, 6000
_FLAT = 0.25  # thickness over width of the samples; a hemisphere has 0.5
_LEAST_COVERAGE = {3: 0.4, 2: 0.75}  # by dimension: of the sphere, of the circle
_SECTORS = 12
_UPRIGHT_COSINE = math.cos(math.radians(15))
_WORST_SCATTER = 0.1  # of the radius; noise about one point gives 0.3 or more
_WORST_SD = 0.05  # of the radius, for the centre; of the matrix
_SOFT_IRON_SD = 0.3


@dataclass(frozen=True, eq=False)
class Shape:
    """A first sphere or circle through the samples."""

    axes: Array  # (3, 3) for a sphere; (2, 3), spanning its plane, for a circle
    centre: Array
    radius: float
    coverage: float  # 0 where the samples lie on no such shape

    @property
    def planar(self) -> bool:
        return len(self.axes) == 2

    @property
    def coverage_text(self) -> str:
        return f'{self.coverage:.0%} of all {"headings" if self.planar else "directions"}'


def first_shape(field: Array, method: str, up: Array | None) -> Shape:
    """`up` is the vertical in the sensor's axes, where it is known."""
    nothing = Shape(np.eye(3), np.zeros(3), 0.0, 0.0)
    if len(field) < _FEWEST_SAMPLES:
        return nothing
    points = _spread_out(field)
    if len(points) < _FEWEST_SAMPLES // 2:
        return nothing
    mean = points.mean(axis=0)
    _, widths, directions = np.linalg.svd(points - mean, full_matrices=False)
    axes = np.eye(3)
    # A circle about any other axis than the vertical says nothing useful about heading.
    level = up is None or abs(unit(up) @ directions[2]) > _UPRIGHT_COSINE
    if method == 'planar' or (method == 'auto' and level and widths[2] < _FLAT * widths[0]):
        axes = across(_vertical(directions[2], up)[None])[0]
    # |x - c|² = r² is linear in c and r² - |c|².
    scale = widths[0] / math.sqrt(len(points))
    local = (points - mean) @ axes.T / scale
    design = np.column_stack([2 * local, np.ones(len(local))])
    centre = np.linalg.lstsq(design, np.sum(local**2, axis=1), rcond=None)[0][:-1]
    centre = (mean @ axes.T + scale * centre) @ axes
    offsets = (field - centre) @ axes.T
    distances = np.linalg.norm(offsets, axis=1)
    radius = float(np.median(distances))
    if np.median(np.abs(distances - radius)) >= 1.5 * _WORST_SCATTER * radius:
        return nothing
    if len(axes) == 3:
        return Shape(axes, centre, radius, sphere_coverage(offsets))
    sectors = np.histogram(np.arctan2(*offsets.T), _SECTORS, (-math.pi, math.pi))[0]
    return Shape(axes, centre, radius, float(np.mean(sectors >= 2)))


def _spread_out(field: Array) -> Array:
    """One sample for each small cell visited, without wild ones: rests then count for little."""
    low, high = np.quantile(field, [0.01, 0.99], axis=0)
    width = float(np.max(high - low))
    inside = field[((field > low - width / 2) & (field < high + width / 2)).all(axis=1)]
    if not len(inside):
        return inside
    cells = np.floor((inside - low) / width * 30) @ [1e6, 1e3, 1]
    return inside[np.unique(cells, return_index=True)[1]]


def _vertical(normal: Array, up: Array | None) -> Array:
    # Soft iron tilts the plane of the samples, but heading is read from the level components.
    for candidate in (*([] if up is None else [unit(up)]), *np.eye(3)):
        if abs(candidate @ normal) > _UPRIGHT_COSINE:
            return candidate
    return normal


def fit_iron(mag: MagSeries, method: str, up: Array | None, outcome: Outcome) -> None:
    """Add the magnetometer to `outcome`, or advice on why it cannot be calibrated."""
    stride = len(mag.t) // _MOST_SAMPLES + 1
    t, field = mag.t[::stride], mag.field[::stride]
    shape = first_shape(field, method, up)
    if shape.coverage < _LEAST_COVERAGE[len(shape.axes)]:
        cause = f'it saw only {shape.coverage_text}'
        if not shape.coverage:
            cause = 'it hardly turned, or the field kept changing'
        outcome.advice.append(
            f'Magnetometer: not calibrated, as {cause}. Away from iron, turn it slowly every way, '
            'or drive two full circles on level ground.'
        )
        return
    sensor, used = _ellipsoid(field, shape)
    before, after = (
        _size_errors(vectors @ shape.axes.T, used) for vectors in (field, sensor.correct(field))
    )
    scatter = float(np.sqrt(np.mean(after[used] ** 2)))
    centre_sd = np.linalg.norm(shape.axes * sensor.bias_sd, axis=1).max() / shape.radius
    if scatter > _WORST_SCATTER or (not shape.planar and centre_sd > _WORST_SD):
        outcome.advice.append(
            f'Magnetometer: not calibrated, as the size of the field still scatters by '
            f'{scatter:.0%} and its centre is uncertain by {centre_sd:.0%}. Move away from iron '
            'and motors, and turn it every way.'
        )
        return
    noise_sd = np.full(3, scatter * shape.radius)
    outcome.calibration = replace(outcome.calibration, mag=replace(sensor, noise_sd=noise_sd))
    title = f'Size of the {"level " * shape.planar}magnetic field'
    outcome.checks['field'] = Check(title, '%', t[used], 100 * before[used], 100 * after[used])
    if not used.all():
        outcome.notes.append(f'{np.mean(~used):.1%} of the magnetic samples left out as disturbed.')
    if shape.planar:
        outcome.advice.append(
            'Magnetometer: turned about one axis only, so its heading holds on level ground and '
            'its vertical offset is unknown. If it can be, tumble it.'
        )


def _size_errors(vectors: Array, used: Array) -> Array:
    sizes = np.linalg.norm(vectors, axis=1)
    return sizes / sizes[used].mean() - 1


def _ellipsoid(field: Array, shape: Shape) -> tuple[SensorCalibration, Array]:
    """The symmetric correction that keeps the mean gain, and which samples fit it."""
    axes, count = shape.axes, len(shape.axes)
    # With the trace fixed, the fit cannot lower its misfit by shrinking everything to a point.
    flat = axes.T @ axes
    stretches = [np.outer(axis, axis) - flat / count for axis in axes]
    shears = [np.outer(a, b) + np.outer(b, a) for i, a in enumerate(axes) for b in axes[:i]]
    columns = np.zeros((15, len(stretches) + len(shears) + count + 1))  # the last is the radius
    columns[MATRIX, : -count - 1] = _SOFT_IRON_SD * np.reshape(stretches + shears, (-1, 9)).T
    columns[BIAS, -count - 1 : -1] = axes.T
    unknowns = Unknowns(columns)
    local, unwarmed = (field - shape.centre) @ flat / shape.radius, np.zeros(len(field))

    def model(point: Array) -> dict[str, Misfit]:
        corrected = unknowns.corrected(point, local, unwarmed)
        slopes = unit(corrected)[:, None, :] @ unknowns.slopes(point, local, unwarmed)
        slopes[:, :, -1] = -1
        size = np.linalg.norm(corrected, axis=1, keepdims=True)
        return {'size': Misfit(size - 1 - point[-1], slopes, unwarmed + 0.003, serial=True)}

    fit = adjust(model, columns.shape[1])
    values = unknowns.values(fit.mean)
    sd = np.sqrt(np.maximum(np.sum((columns @ fit.covariance) * columns, axis=1), 0))
    # What a circle cannot show: the offset along its axis, and that axis's soft iron.
    unseen = np.sqrt(np.maximum(1 - np.diag(flat), 0))
    matrix_sd = np.hypot(sd[MATRIX].reshape(3, 3), 0.05 * np.maximum.outer(unseen, unseen))
    sensor = SensorCalibration(
        bias=shape.centre + shape.radius * values[BIAS],
        matrix=values[MATRIX].reshape(3, 3),
        bias_sd=shape.radius * np.hypot(sd[BIAS], unseen),
        matrix_sd=matrix_sd,
        fitted=('planar',) if shape.planar else ('bias', 'scale', 'coupling'),
    )
    return sensor, fit.used['size']
