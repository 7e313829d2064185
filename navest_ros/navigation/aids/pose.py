"""A position or pose of base_link in `map`, from another system."""

import math
from collections.abc import Sequence

import numpy as np

from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.rotations import (
    matrix_from_quat,
    quat_from_matrix,
    quat_inverse,
    quat_multiply,
    rotvec_from_quat,
    wrap_angle,
)
from navest_ros.navigation import alignment
from navest_ros.navigation.aids import position
from navest_ros.navigation.aids.base import Aid, stated_or
from navest_ros.navigation.aids.heading import azimuth, retake_heading, yaw_and_jacobian
from navest_ros.navigation.gate import Observation, Standing, standing_of
from navest_ros.navigation.motion.base import Place
from navest_ros.navigation.state import ATTITUDE, POSITION, State
from navest_ros.samples import Pose

_DEFAULT_SD_M, _DEFAULT_SD_RAD = 0.2, math.radians(3)
_USELESS_SD_RAD = 1.0
_ATTITUDE = 'attitude'  # the source name of that part in the records


class PoseAid(Aid):
    """One sample an epoch: another estimator's errors are not white, so more would mislead."""

    name = 'pose'
    sample_type = Pose
    follows_jumps = True
    advice = 'Check that it gives base_link in map, and that its stated sigma is true.'

    def valid(self, sample: Pose) -> bool:
        x_m, y_m, z_m = sample.position_m
        return abs(x_m) < 2e7 and abs(y_m) < 2e7 and not abs(z_m) > 2e7

    def places(self, samples: Sequence[Pose], frame: MapFrame | None) -> list[Place]:
        pose = samples[-1]
        sd_m = 100 + 10 * stated_or(pose.sd_m, _DEFAULT_SD_M)
        return [Place(np.nan_to_num(pose.position_m), sd_m, frame)]

    def fuse(self, state: State, samples: Sequence[Pose]) -> None:
        pose = samples[-1]
        if 0.5 < math.hypot(*pose.quaternion) < 2 and not pose.sd_rad > _USELESS_SD_RAD:
            self._fuse_attitude(state, pose)
        self.judge(state, self.observe(state, pose))
        position.watch(state, standing_of(state, self.name))

    def observe(self, state: State, sample: Pose) -> Observation:
        point = self.motion.point(state, sample.t, np.zeros(3))
        residual = np.nan_to_num(sample.position_m) - point.position_m
        variance = np.full(3, stated_or(sample.sd_m, _DEFAULT_SD_M) ** 2)
        if math.isnan(sample.position_m[2]):  # held loosely at 0, so that the INS stays bounded
            variance[2] = 10.0**2 + residual[2] ** 2
        size = 2 if self.settings.platform == 'planar' else 3
        jacobian = point.jacobian[POSITION][:size]
        return Observation(sample.t, residual[:size], jacobian, np.diag(variance[:size]))

    def _fuse_attitude(self, state: State, pose: Pose) -> None:
        measured = np.array(pose.quaternion) / math.hypot(*pose.quaternion)
        forward = matrix_from_quat(measured)[:, 0].copy()
        yaw_rad = azimuth(state.rotation_enu_map(), forward)[0]
        if not state.has_heading:
            alignment.set_yaw(self.motion, state, yaw_rad, 0.5)
        point = self.motion.point(state, pose.t, np.zeros(3))
        # A system that works in the plane reports exactly no tilt, which is no measurement.
        if self.motion.table == 'imu' and measured[:2].any():
            predicted = quat_from_matrix(point.rotation_map_base)
            residual = rotvec_from_quat(quat_multiply(measured, quat_inverse(predicted)))
            jacobian = point.jacobian[ATTITUDE]
        elif (found := yaw_and_jacobian(state, point)) is not None:
            residual, jacobian = np.array([wrap_angle(yaw_rad - found[0])]), found[1]
        else:
            return
        noise = stated_or(pose.sd_rad, _DEFAULT_SD_RAD) ** 2 * np.eye(len(residual))
        self.judge(state, Observation(pose.t, residual, jacobian, noise, _ATTITUDE))

    def patience(self, state: State, standing: Standing) -> float:
        return position.patience(standing)

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        if seen.source == _ATTITUDE:
            return retake_heading(self, state, float(seen.residual[-1]))
        position.make_room(self.motion, state, seen, standing)
        return True
