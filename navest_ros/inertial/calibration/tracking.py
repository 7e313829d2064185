"""Follow a gyro's bias from one rest to the next."""

import numpy as np

from navest_ros.inertial.calibration.rests import Rest
from navest_ros.inertial.calibration.sensor import SensorCalibration
from navest_ros.inertial.calibration.series import unit

_TURN_ON_SD_RAD_S = 0.005  # how far a calibrated bias may have moved, ever
_WANDER_RAD_S_ROOT_S = 1e-4
_POSE_SD_RAD_S = 3e-4  # the Earth's turn, and the gyro's sensitivity to gravity
_GATE_SIGMAS, _GATE_RAD_S = 4.0, 0.002


class BiasTracker:
    """A Kalman filter of what must be added to the calibrated bias, with one variance for all."""

    def __init__(self, gyro: SensorCalibration | None) -> None:
        self.offset = np.zeros(3)
        self.known = gyro is not None and ('bias' in gyro.fitted or bool(gyro.bias.any()))
        self._gyro = gyro or SensorCalibration()
        self._variance, self._at_s = _TURN_ON_SD_RAD_S**2, -np.inf

    def variance(self, t: float) -> float:
        """Of each axis of the bias, which grows between rests."""
        wandered = _WANDER_RAD_S_ROOT_S**2 * abs(t - self._at_s)
        return min(self._variance + wandered, _TURN_ON_SD_RAD_S**2)

    def update(self, rest: Rest) -> bool:
        """False where the rest is refused, as it looks like a steady turn."""
        change = rest.gyro - self._gyro.bias_at(rest.temperature_c) - self.offset
        noise = np.mean(rest.gyro_noise**2) / rest.count + rest.tilting_rad_s**2 + _POSE_SD_RAD_S**2
        variance = self.variance(rest.end_s)
        gate = _GATE_SIGMAS * np.sqrt(variance + noise) + _GATE_RAD_S
        up = unit(rest.accel)
        about_vertical, about_level = abs(change @ up), np.linalg.norm(np.cross(change, up))
        # Gravity stood still, so no turn explains a rate about a level axis: the bias was wrong.
        # The accelerometer's own errors make a tenth of a true turn seem level.
        if not self.known or about_level > gate + 0.1 * about_vertical:
            gain = 1.0
        elif about_vertical > gate:
            return False
        else:
            gain = variance / (variance + noise)
        self.offset = self.offset + gain * change
        self._variance, self._at_s, self.known = gain * noise, rest.end_s, True
        return True
