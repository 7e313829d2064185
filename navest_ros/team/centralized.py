"""One covariance over all robots' states, with every cross term."""

from collections.abc import Iterable

import numpy as np

from navest_ros.arrays import Array
from navest_ros.navigation.results import Outcome
from navest_ros.team.member import REACH_S, Member
from navest_ros.team.sightings import Sighting, fuse


class Centre:
    """Each robot runs its own filter, and the centre carries its trail over to all the others.

    That equals one Kalman filter of the whole team, while each robot remains able to go on alone.
    """

    def __init__(self, members: Iterable[Member]) -> None:
        self.covariance = np.zeros((0, 0))
        self.blocks: dict[str, slice] = {}
        self._members = {member.name: member for member in members}
        self._lives: dict[str, int] = {}
        self._waiting: list[tuple[str, str, Sighting]] = []

    def sight(self, observer: str, target: str, seen: Sighting) -> None:
        self._waiting.append((observer, target, seen))

    def follow(self, name: str) -> None:
        """Call after each step of a robot, before any other robot steps."""
        member = self._members[name]
        if (state := member.state()) is None:
            return
        trail, shared = state.take_trail(), self._resize(name, len(state.mean))
        block = self.blocks[name]
        if self._lives.get(name) == member.life:
            self.covariance[block] = trail.transition @ shared
            self.covariance[:, block] = self.covariance[block].T.copy()
            if trail.information.any():
                self._correct(trail.pull @ shared, shared.T @ trail.information @ shared)
        self.covariance[block, block], self._lives[name] = state.covariance, member.life

    def exchange(self, t: float) -> None:
        """Fuse the sightings that both of their robots have reached."""
        waiting, self._waiting = self._waiting, []
        for names in waiting:
            observer, target, seen = self._members[names[0]], self._members[names[1]], names[2]
            if t - seen.t > REACH_S:
                observer.outcomes[target.name][Outcome.WAITING] += 1
            elif min(observer.t, target.t) < seen.t or not self._fuse(observer, target, seen):
                self._waiting.append(names)

    def _fuse(self, observer: Member, target: Member, seen: Sighting) -> bool:
        own, other = observer.state(), target.state()
        if own is None or other is None:
            return False
        seen = observer.prepare(own, seen)
        self.follow(observer.name)
        ends = seen, observer.observing(own, seen), target.end(other, seen.t, seen.target)
        gains, residuals, outcomes = fuse(
            self.covariance, self.blocks[observer.name], self.blocks[target.name], [ends]
        )
        observer.outcomes[target.name].update(outcomes)
        observer.vouch(own, outcomes)
        target.vouch(other, outcomes)
        self._correct(gains @ residuals, gains @ gains.T)
        return True

    def _correct(self, correction: Array, loss: Array) -> None:
        """A robot that takes no part now is considered but not corrected (Schmidt, 1966)."""
        states = {name: self._members[name].state() for name in self.blocks}
        absent = np.zeros(len(loss), bool)
        for name, state in states.items():
            absent[self.blocks[name]] = state is None
        loss[np.ix_(absent, absent)] = 0.0
        self.covariance -= 0.5 * (loss + loss.T)
        for name, state in states.items():
            block = self.blocks[name]
            if state is not None and loss[block, block].any():
                following = state.correct(correction[block], self.covariance[block, block])
                self.covariance[block] = following @ self.covariance[block]
                self.covariance[:, block] = self.covariance[:, block] @ following.T

    def _resize(self, name: str, count: int) -> Array:
        """Give a robot this many rows and columns, all zero. Returns what its rows held of the
        other robots."""
        size = len(self.covariance)
        block = self.blocks.get(name, slice(size, size))
        shared = self.covariance[block].copy()
        shared[:, block] = self.covariance[block] = self.covariance[:, block] = 0.0
        if len(shared) == count:
            return shared
        kept = np.r_[: block.start, block.stop : size]
        self.covariance = np.pad(self.covariance[np.ix_(kept, kept)], (0, count))
        counts = {key: b.stop - b.start for key, b in self.blocks.items() if key != name}
        self.blocks, start = {}, 0
        for key, own in {**counts, name: count}.items():
            self.blocks[key], start = slice(start, start + own), start + own
        return np.pad(shared[:, kept], ((0, 0), (0, count)))
