"""Which of a receiver's outputs are fused: its own solution, or the raw data behind it."""

import math
from collections.abc import Collection
from typing import Any

from navest_ros.errors import NavestError
from navest_ros.navigation.state import State
from navest_ros.samples import Fix, Satellite, Velocity

_SAME_DATA_S = 1.0  # a receiver's solution rests on the raw data of about this long


def admit(state: State, samples: list[Any]) -> list[Any]:
    """Those of one aid's samples that may be fused.

    With `auto`, satellites serve until the first fix comes. That needs no look ahead, so it is
    the same live and offline.
    """
    kind, memory = samples[0].bundle_of or type(samples[0]), state.memory
    if kind is Satellite:
        if 'has_fixes' in memory:
            return []
        memory['raw_t'] = samples[-1].t
    elif kind in (Fix, Velocity):
        if kind is Fix:
            memory['has_fixes'] = True
        return [s for s in samples if s.t - memory.get('raw_t', -math.inf) >= _SAME_DATA_S]
    return samples


def allows(coupling: str, kind: type | None) -> bool:
    """Whether samples of this type can ever be fused."""
    return coupling != 'tight' or kind not in (Fix, Velocity)


def check(coupling: str, tables: Collection[str]) -> None:
    if coupling == 'tight' and 'satellites' not in tables:
        raise NavestError(
            'coupling=tight needs raw observations (RINEX, UBX or satellites.csv), and the '
            'recording has none. Add them, or leave coupling unset.'
        )
