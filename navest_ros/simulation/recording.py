"""Let any set of sensors watch a trajectory."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.settings import Settings
from navest_ros.simulation.trajectory import Trajectory
from navest_ros.tables import Table

# By name, the true values of what a navigator must learn or live with (docs/simulation.md).
TrueErrors: TypeAlias = dict[str, Array]


class Sensor(Protocol):
    @property
    def table(self) -> str:
        """The name of the table that it fills."""

    def measure(
        self, trajectory: Trajectory, rng: np.random.Generator
    ) -> tuple[Table, TrueErrors]: ...


@dataclass(frozen=True)
class Simulation:
    tables: dict[str, Table]  # one for each sensor, and 'truth'
    settings: Settings  # to process it with
    errors: TrueErrors
    trajectory: Trajectory


def record(
    trajectory: Trajectory,
    sensors: Iterable[Sensor],
    seed: int = 0,
    settings: Settings | None = None,
    truth_rate_hz: float = 100.0,
) -> Simulation:
    """Each sensor has its own random stream, so adding one changes no other's readings."""
    tables = {'truth': trajectory.truth(trajectory.stamps(truth_rate_hz))}
    errors: TrueErrors = {}
    for sensor in sensors:
        if sensor.table in tables:
            raise NavestError(f'two simulated sensors fill the table {sensor.table}: keep one.')
        stream = [seed, zlib.crc32(sensor.table.encode())]
        rng = np.random.default_rng(stream)
        tables[sensor.table], sensor_errors = sensor.measure(trajectory, rng)
        if hasattr(sensor, 'site'):  # from the start of the same stream, so that both agree
            tables |= sensor.site(trajectory, np.random.default_rng(stream))
        errors |= sensor_errors
    settings = replace(settings or Settings(), origin=trajectory.frame.origin)
    return Simulation(tables, settings, errors, trajectory)
