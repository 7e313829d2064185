"""Distributed fusion over several processes, with the very results of `fusions.play` in one.

There, the robots whose epoch ends at one time all step, then speak in turn, and then note their
estimates. Here each robot does the same things in the same order, but at its own pace. It promises
each peer the earliest turn at which it may next speak to it, and waits only where a peer's promise
falls due (the null messages of Chandy and Misra, 1979). The promises come from the times of later
sightings; the estimates learn nothing from them.
"""

import heapq
import math
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from navest_ros.team.messages import Message
from navest_ros.team.network import Network
from navest_ros.team.playing import Player
from navest_ros.team.roster import Sighted
from navest_ros.workers import Post

_Value = TypeVar('_Value')
_Waits = Generator[bool, None, _Value]  # it yields True for a letter, and False to let others run


class Plan(NamedTuple):
    workers: dict[str, int]  # of all robots, in the order in which they speak
    start_t: float
    end_t: float


class _Letter(NamedTuple):
    sender: str
    receiver: str
    messages: list[Message] | None  # None where it only renews the promise
    promise_t: float


class _Speaker:
    def __init__(
        self, player: Player, network: Network, sightings: Sequence[Sighted],
        ranks: Mapping[str, int], post: Callable[[_Letter], None],
    ) -> None:  # fmt: skip
        """`sightings` are those by this robot and of it."""
        self.t = -math.inf
        self.letters: dict[str, deque[_Letter]] = defaultdict(deque)  # by sender
        self._name = name = player.member.name
        self._player, self._agent, self._carry = player, network.agents[name], network.carry
        self._ranks, self._post = ranks, post
        self._turns, self._turn = [*player.epochs, math.inf], 0
        self._coming = deque(sighted for sighted in sightings if sighted.observer == name)
        self._coming_t: dict[str, deque[float]] = defaultdict(deque)  # the same, by target
        for _, target, seen in self._coming:
            self._coming_t[target].append(seen.t)
        peers = sorted({end for sighted in sightings for end in sighted[:2]} - {name})
        self._given = dict.fromkeys(peers, -math.inf)  # promises
        self._held = {peer: (-math.inf, ranks[peer]) for peer in peers}

    def run(self, end_t: float) -> _Waits[None]:
        for peer in self._given:
            self._write(peer)
        for t in self._player.epochs:
            self.t = t
            yield False
            yield from self._listen(t, -1)
            self._see(t)
            self._player.step(t)
            yield from self._listen(t, self._ranks[self._name])
            yield from self._speak(t)
            yield from self._listen(t, len(self._ranks))
            self._player.note()
        yield from self._listen(math.inf, -1)
        self._see(end_t)

    def _see(self, t: float) -> None:
        while self._coming and self._coming[0].seen.t <= t:
            _, target, seen = self._coming.popleft()
            self._coming_t[target].popleft()
            self._agent.sight(target, seen)

    def _listen(self, t: float, rank: int) -> _Waits[None]:
        """Reply to all that speak before this turn."""
        while self._held and (first := min(self._held.values())) < (t, rank):
            peer = min(self._held, key=self._held.__getitem__)
            if (messages := (yield from self._read(peer))) is not None:
                self._see(first[0])
                replies = [reply for each in messages for reply in self._agent.receive(each)]
                self._write(peer, self._carried(replies))

    def _speak(self, t: float) -> _Waits[None]:
        self._turn += 1
        calls = defaultdict(list)
        for message in self._carried(self._agent.send()):
            assert self._given[message.receiver] == t, 'a promise was broken'
            calls[message.receiver].append(message)
        for peer, promise_t in self._given.items():
            if promise_t == t:
                self._write(peer, calls.get(peer))
        for peer in calls:
            while (replies := (yield from self._read(peer))) is None:
                pass
            again = [each for reply in replies for each in self._agent.receive(reply)]
            assert not again, 'a reply was replied to'
            self._write(peer)

    def _carried(self, messages: Iterable[Message]) -> list[Message]:
        return [arrived for message in messages for arrived in self._carry(message)]

    def _write(self, peer: str, messages: list[Message] | None = None) -> None:
        coming_t = self._coming_t[peer][0] if self._coming_t[peer] else math.inf
        due_t = -math.inf if self._agent.has_business(peer) else coming_t
        promise_t = self._turns[bisect_left(self._turns, due_t, self._turn)]
        if messages is not None or promise_t != self._given[peer]:
            self._given[peer] = promise_t
            self._post(_Letter(self._name, peer, messages, promise_t))

    def _read(self, peer: str) -> _Waits[list[Message] | None]:
        while not self.letters[peer]:
            yield True
        letter = self.letters[peer].popleft()
        self._held[peer] = letter.promise_t, self._ranks[peer]
        return letter.messages


def take_turns(
    players: Mapping[str, Player], sightings: Sequence[Sighted], network: Network, plan: Plan,
    post: Post,
) -> None:  # fmt: skip
    """Play one worker's robots. Of those that can go on, the one furthest behind does."""
    ranks = {name: rank for rank, name in enumerate(plan.workers)}
    ready, waiting = [(-math.inf, name) for name in sorted(players)], set[str]()

    def deliver(letter: _Letter) -> None:
        if (name := letter.receiver) not in players:
            post.send(plan.workers[name], letter)
            return
        speakers[name].letters[letter.sender].append(letter)
        if name in waiting:
            waiting.remove(name)
            heapq.heappush(ready, (speakers[name].t, name))

    speakers = {
        name: _Speaker(player, network, [s for s in sightings if name in s[:2]], ranks, deliver)
        for name, player in players.items()
    }
    runs = {name: speaker.run(plan.end_t) for name, speaker in speakers.items()}
    told_t, span_s = plan.start_t, plan.end_t - plan.start_t
    while ready or waiting:
        while not ready or post.has_letter():
            deliver(post.receive())
        t, name = heapq.heappop(ready)
        if (waits := next(runs[name], None)) is True:
            waiting.add(name)
        elif waits is False:
            heapq.heappush(ready, (speakers[name].t, name))
        if t > told_t + 0.01 * span_s:
            told_t = t
            post.progress((t - plan.start_t) / span_s)
