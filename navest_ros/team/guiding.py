"""The messages by which a robot that is lost gets its `glimpses`, in distributed fusion.

It reads a peer's offer and declines it. For its own sightings it asks, and the peer tells. None
of these changes the peer's estimate, so none is repeated or counted.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from navest_ros.arrays import Array
from navest_ros.team.member import REACH_S, Member
from navest_ros.team.messages import MOST_SIGHTINGS, Message, end_blocks, sighting_blocks
from navest_ros.team.sightings import Sighting
from navest_ros.team.trail import TrailedState

_SETTLED_S = 0.1  # by which a peer may be behind


class Guiding:
    def __init__(self, member: Member) -> None:
        self._member = member
        self._asked: deque[tuple[str, Sighting]] = deque(maxlen=MOST_SIGHTINGS)

    def asks(self, waiting: Mapping[str, list[Sighting]]) -> list[Message]:
        """For each peer's newest sighting that both should have reached. It leaves `waiting`."""
        member, messages = self._member, []
        if not member.is_lost():
            return []
        for peer, sightings in waiting.items():
            if due := [seen for seen in sightings if seen.t <= member.t - _SETTLED_S]:
                sightings[:] = [seen for seen in sightings if seen.t > member.t - _SETTLED_S]
                self._asked.append((peer, due[-1]))
                member.forsake_life()
                ask = self._message('ask', peer, sighting_blocks(due[-1:]))
                messages.append(replace(ask, tags=(due[-1].target,)))
        return messages

    def receive(self, state: TrailedState | None, message: Message) -> list[Message]:
        member, peer = self._member, message.sender
        if message.kind == 'ask' and state is not None:
            for seen in message.sightings()[:1]:
                if 0 <= state.t - seen.t <= REACH_S:
                    blocks = end_blocks([member.end(state, seen.t, seen.target)], state.covariance)
                    tell = self._message('tell', peer, blocks | sighting_blocks([seen]))
                    return [replace(tell, tags=(seen.target,))]
        elif message.kind in ('offer', 'tell') and member.is_lost():
            covariance, sightings = message.covariance(), message.sightings()
            ends = message.ends(len(sightings), len(covariance))
            for seen, end in zip(sightings, ends, strict=True):
                if message.kind == 'offer':
                    member.glimpse(peer, seen, end, covariance, observing=False)
                for name, own in self._asked:  # which alone knows its own tag
                    if (message.kind, name, own.t) == ('tell', peer, seen.t):
                        member.glimpse(peer, own, end, covariance, observing=True)
            if message.kind == 'offer' and not (sightings and sightings[-1].t > member.t):
                member.forsake_life()
                return [self._message('decline', peer, {})]
        return []

    def _message(self, kind: str, peer: str, blocks: dict[str, Array]) -> Message:
        member = self._member
        method = member.settings.team.method
        return Message(kind, method, member.name, peer, member.life, 0, 1, (), blocks)
