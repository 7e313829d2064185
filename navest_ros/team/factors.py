"""A robot's factors of its cross covariances with the peers that it has met."""

from navest_ros.arrays import Array

_IDLE_S = 10.0  # after which a peer's factor sleeps, and costs no time


class Factors:
    """The cross covariance is this robot's factor times the transpose of the peer's."""

    def __init__(self) -> None:
        self._awake: dict[str, Array] = {}
        self._asleep: dict[str, Array] = {}
        self._put_t: dict[str, float] = {}
        self._missed: Array | None = None  # the transition that those asleep have yet to make

    def get(self, peer: str) -> Array | None:
        """None if nothing is shared."""
        if peer in self._asleep:
            self._catch_up()
            self._awake[peer] = self._asleep.pop(peer)
        return self._awake.get(peer)

    def put(self, peer: str, t: float, factor: Array) -> None:
        self._asleep.pop(peer, None)
        self._awake[peer], self._put_t[peer] = factor, t
        if idle := [name for name in self._awake if t - self._put_t[name] > _IDLE_S]:
            self._catch_up()
            self._asleep |= {name: self._awake.pop(name) for name in idle}

    def drop(self, peer: str) -> None:
        self._awake.pop(peer, None)
        self._asleep.pop(peer, None)

    def move(self, transition: Array) -> None:
        self._awake = {peer: transition @ factor for peer, factor in self._awake.items()}
        if self._asleep:
            self._missed = transition if self._missed is None else transition @ self._missed

    def _catch_up(self) -> None:
        if self._missed is not None:
            self._asleep = {peer: self._missed @ factor for peer, factor in self._asleep.items()}
        self._missed = None
