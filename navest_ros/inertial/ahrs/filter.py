"""The attitude filter, for a stream of samples and for whole recordings."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.magnetic import declination_and_dip
from navest_ros.inertial.ahrs import state as s
from navest_ros.inertial.ahrs.health import AhrsStatus
from navest_ros.inertial.ahrs.priors import GRAVITY_M_S2, mag_to_imu, set_up
from navest_ros.inertial.ahrs.smoother import smooth_epochs, spread_over_samples
from navest_ros.inertial.ahrs.stream import EPOCH_S, run_samples
from navest_ros.settings import Settings

_MAX_WAITING = 1000  # magnetometer samples stamped later than the IMU's last
_STRETCH_EPOCHS = 1000  # the smoother holds this many at once, and filters each stretch twice
_UNTURNED = np.eye(3)
_SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


@dataclass(frozen=True)
class Attitudes:
    """Estimates of the IMU's attitude in east-north-up; each array has a row for each."""

    imu: Array  # the samples that they belong to: t, force, rate
    _rows: Array

    def __len__(self) -> int:
        return len(self.imu)

    @property
    def t(self) -> Array:
        return self.imu[:, 0]

    @property
    def quaternion(self) -> Array:
        """x, y, z, w; it turns the IMU's axes into east-north-up."""
        return self._rows[:, s.OUT_QUATERNION : s.OUT_QUATERNION + 4]

    @property
    def covariance(self) -> Array:
        """n x 3 x 3 [rad²], of the error about east, north and up."""
        return self._rows[:, s.OUT_COVARIANCE + _SYMMETRIC]

    @property
    def sd_rad(self) -> Array:
        return np.sqrt(self._three(s.OUT_COVARIANCE))

    @property
    def gyro_bias(self) -> Array:
        return self._three(s.OUT_BIAS)

    @property
    def gyro_bias_variance(self) -> Array:
        return self._three(s.OUT_BIAS_VARIANCE)

    @property
    def accel_bias(self) -> Array:
        return self._three(s.OUT_ACCEL_BIAS)

    @property
    def at_rest(self) -> Array:
        return self._rows[:, s.OUT_REST] > 0

    @property
    def mag_disturbed(self) -> Array:
        return self._rows[:, s.OUT_DISTURBED] > 0

    def free_acceleration(self, gravity_m_s2: float | None = None) -> Array:
        """Without gravity and bias, in the IMU's axes."""
        x, y, z, w = self.quaternion.T
        up = np.array([2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)]).T
        return self.imu[:, 1:4] - self.accel_bias - (gravity_m_s2 or GRAVITY_M_S2) * up

    def _three(self, first: int) -> Array:
        return self._rows[:, first : first + 3]


class Ahrs:
    """The result depends on the samples alone, not on how they are divided among calls."""

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings = settings or Settings()
        self._state, self._sums = np.zeros(1, s.STATE), np.zeros(1, s.SUMS)
        self._filters = np.zeros(2, s.KALMAN)
        self._no_tape = np.zeros(0, s.KALMAN)
        self._waiting = np.zeros((0, 4))
        self._mag_to_imu = mag_to_imu(settings)
        self._placed = False
        set_up(self._state[0], self._filters, settings)

    @staticmethod
    def warm_up() -> None:
        """Compile or load the kernels, so that no sample has to wait for that."""
        Ahrs().update(np.array([[0.0, 0.0, 0.0, GRAVITY_M_S2, 0.0, 0.0, 0.0]]))

    def add_mag(self, mag: Array) -> None:
        """Take rows of t, mx, my, mz in any unit. Each is used once the IMU reaches its stamp."""
        if self._settings.ahrs.use_mag:
            mag = np.array(mag, float).reshape(-1, 4)
            if not np.array_equal(self._mag_to_imu, _UNTURNED):
                x, y, z = mag[:, 1:].T.copy()
                with np.errstate(all='ignore'):  # the kernel refuses what is not finite
                    for axis, (a, b, c) in enumerate(self._mag_to_imu, 1):
                        mag[:, axis] = a * x + b * y + c * z
            if len(self._waiting):
                mag = np.concatenate([self._waiting[-_MAX_WAITING:], mag])
            t = mag[:, 0]
            if not (np.isfinite(t).all() and (t[1:] >= t[:-1]).all()):
                mag = mag[np.isfinite(t)]
                mag = mag[np.argsort(mag[:, 0], kind='stable')]
            self._waiting = mag

    def update(self, imu: Array) -> Attitudes:
        """Take rows of t, ax, ay, az, gx, gy, gz.

        A row gives no estimate if its stamp does not advance, or until gravity has been seen.
        """
        imu = np.ascontiguousarray(imu, float).reshape(-1, 7)
        return _attitudes(imu, self._run(imu, self._no_tape))

    def set_position(self, lat_deg: float, lon_deg: float, t: float) -> None:
        """Take the declination from the World Magnetic Model, unless the settings give it."""
        if self._settings.mag.declination_deg is None:
            field = declination_and_dip(lat_deg, lon_deg, self._settings.epoch + t)
            self._state[0].declination = field[0] if field else 0.0
        self._placed = True

    def status(self) -> AhrsStatus:
        state, nine = self._state[0], self._filters[s.NINE_AXIS]
        x = self._filters[s.NINE_AXIS if nine.running else s.SIX_AXIS].x
        strength = np.linalg.norm(nine.x[s.FIELD : s.FIELD + 3]) or 1.0
        return AhrsStatus(
            started=bool(state.started),
            has_north=bool(nine.states),
            at_rest=bool(state.summary[s.OUT_REST]),
            mag_disturbed=bool(state.disturbed),
            gyro_bias=tuple(x[s.GYRO_BIAS : s.GYRO_BIAS + 3].tolist()),
            gyro_scale=tuple(x[s.GYRO_MATRIX : s.GYRO_MATRIX + 9 : 4].tolist()),
            hard_iron=tuple((nine.x[s.IRON : s.IRON + 3] / strength).tolist()),
            mag_delay_s=float(nine.x[s.MAG_DELAY]),
            **{item.name: int(state[item.name]) for item in fields(AhrsStatus) if item.type is int},
        )

    def smooth(
        self, imu: Array, progress: Callable[[float], None] = lambda _: None
    ) -> tuple[Attitudes, Attitudes]:
        """Like `update` on a new filter, and also the estimates that use all the samples."""
        if self._state[0].started:
            raise ValueError('smooth needs a filter that has not started')
        imu = np.ascontiguousarray(imu, float).reshape(-1, 7)
        rows, stretches = np.empty((len(imu), s.OUT_COLUMNS)), []
        for part in _stretches(imu[:, 0]):
            stretches.append((part, self._copy()))
            rows[part] = self._run(imu[part], self._no_tape)
            progress(0.25 * part.stop / len(imu))

        epochs = self._state[0].epochs
        summaries, epoch_t = np.zeros((epochs, s.SUMMARY_COLUMNS)), np.zeros(epochs)
        backs = np.zeros(2, s.BACK)
        for part, replay in reversed(stretches):
            first = replay._state[0].epochs
            tape = np.zeros(2 * (epochs - first) + 1, s.KALMAN)
            replay._run(imu[part], tape)
            smooth_epochs(self._state, backs, tape, summaries[first:epochs])
            epoch_t[first:epochs], epochs = tape['t'][:-1:2], first
            progress(1 - 0.75 * part.start / len(imu))
        smoothed = rows.copy()
        spread_over_samples(self._state, summaries, epoch_t, imu[:, 0].copy(), smoothed)
        return _attitudes(imu, rows), _attitudes(imu, smoothed)

    def _run(self, imu: Array, tape: s.Record) -> Array:
        if not self._placed and self._settings.origin and len(imu) and math.isfinite(imu[0, 0]):
            self.set_position(*self._settings.origin[:2], imu[0, 0])
        rows = np.empty((len(imu), s.OUT_COLUMNS))
        used = run_samples(self._state, self._sums, self._filters, imu, self._waiting, rows, tape)
        self._waiting = self._waiting[used:]
        return rows

    def _copy(self) -> 'Ahrs':
        twin = copy.copy(self)
        twin._state, twin._sums = self._state.copy(), self._sums.copy()
        twin._filters = self._filters.copy()
        return twin


def _attitudes(imu: Array, rows: Array) -> Attitudes:
    estimated = rows[:, s.OUT_EPOCH] >= 0
    return Attitudes(imu, rows) if estimated.all() else Attitudes(imu[estimated], rows[estimated])


def _stretches(t: Array) -> list[slice]:
    steps_s = np.nan_to_num(np.diff(t, prepend=t[:1])).clip(0, EPOCH_S)
    starts = np.flatnonzero(np.diff(np.cumsum(steps_s) // (_STRETCH_EPOCHS * EPOCH_S), prepend=-1))
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(t)], strict=False)]
