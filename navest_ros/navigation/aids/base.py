"""What an aid gives the navigator. docs/architecture.md shows how to write one."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.navigation.gate import Gate, Observation, Standing, judge, note
from navest_ros.navigation.motion.base import Motion, Place
from navest_ros.navigation.results import Finding, Learnt, Outcome, Record
from navest_ros.navigation.state import State
from navest_ros.samples import Sample
from navest_ros.settings import Settings
from navest_ros.tables import Row, Table


class Aid:
    """One kind of measurement. Most aids need only `observe` and `recover`.

    An aid keeps nothing that changes: its states and its memory are in the `State`, which is
    copied for rival hypotheses and put back for late samples.
    """

    name: ClassVar[str]
    sample_type: ClassVar[type[Sample] | None] = None  # None: a constraint, tried at each epoch
    # Tables with no time, which describe the site or the body. Their rows go to `describe`.
    described_by: ClassVar[tuple[str, ...]] = ()
    # A table with dozens of rows a stamp, which a recording gives to `bundles` to save time.
    bundled_table: ClassVar[str] = ''
    on_gnss_clock: ClassVar[bool] = False
    follows_jumps: ClassVar[bool] = False  # this and the next: see `Gate`
    tolerance: ClassVar[float] = 0.0
    white: ClassVar[bool] = True  # False: it allows for errors that are alike from one to the next
    may_not_apply: ClassVar[bool] = False  # True: being refused is no fault, and gets no finding
    # What to check when its residuals are too large; it ends a sentence of the health report.
    advice: ClassVar[str] = 'Check its stated sigma, its stamps and its frame.'

    def __init__(self, settings: Settings, motion: Motion) -> None:
        self.settings, self.motion = settings, motion
        self.gate = Gate(self.name, self.patience, self.recover, self.follows_jumps, self.tolerance)
        self.waiting_key = f'waiting/{self.name}'  # in `memory`: samples that it has held back

    def applies(self) -> bool:
        """Whether it has a part to play with these settings and this motion model."""
        return True

    def describe(self, table: str, row: Row) -> None:
        """Take a row of one of the tables in `described_by`."""

    def valid(self, sample: Any) -> bool:
        """Invalid samples are counted, and go no further."""
        return True

    def bundles(self, table: Table) -> tuple[list[Sample], Array]:
        """Of rows of `bundled_table`: valid samples that each hold many, and the indices of the
        rows that must come one by one."""
        raise NotImplementedError

    def places(self, samples: Sequence[Any], frame: MapFrame | None) -> list[Place]:
        """Where the body may be, from the last few seconds of samples before the start."""
        return []

    def fork(self, state: State) -> list[State]:
        """At the first motion: a state for each assumption that only motion can test."""
        return [state]

    def rivals(self, states: list[State]) -> list[State]:
        """Before each epoch: the hypotheses, likeliest first, with any that the aid would add."""
        return states

    def fuse(self, state: State, samples: Sequence[Any]) -> None:
        """Take the samples of one epoch, oldest first."""
        for sample in samples:
            seen = self.observe(state, sample)
            if seen is None:
                note(state, sample.t, self.name, Outcome.WAITING)
            else:
                self.judge(state, seen)

    def judge(self, state: State, seen: Observation) -> Record:
        return judge(self.gate, self.motion, state, seen)

    def observe(self, state: State, sample: Any) -> Observation | None:
        """Residual, Jacobian and noise; None while the aid may not start. It may add states."""
        raise NotImplementedError

    def patience(self, state: State, standing: Standing) -> float:
        """Seconds of refusal after which to call `recover`."""
        return 3.0

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        """Widen the states that may be to blame, and say whether to fuse the sample now."""
        return False

    def learnt(self, state: State) -> dict[str, Learnt]:
        return {}

    def learnt_settings(self, state: State) -> dict[str, Any]:
        """What it learnt, as settings that start the next run from there."""
        return {}

    def input_findings(self) -> list[Finding]:
        """Of the samples that `valid` turned away; told also before the start."""
        return []

    def findings(self, state: State) -> list[Finding]:
        return []


def is_placed(state: State) -> bool:
    """Whether a position has been used just now, and so vouches for the track."""
    return state.t - state.memory.get('placed_t', -math.inf) < 2


def stated_or(sd: float, default: float) -> float:
    """A sample's own sigma, unless that is missing, zero or absurd."""
    return sd if 0 < sd < 1e5 else default
