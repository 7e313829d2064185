"""Load or compile kernels on a thread, and keep what comes meanwhile. No ROS in here."""

import gc
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from navest_ros import jit
from navest_ros.navigation.results import Finding

MOST_HELD = 100_000
_MOST_RESCUED = 1000
_MOST_GROWTH = 5000  # of the backlog while the node catches up; beyond that, it never will
_QUICK_S = 2.0  # of CPU: kernels come from the cache in less


class Held(NamedTuple):
    call: Callable[[], None]
    received_s: float
    expendable: bool  # one of a stream, unlike a latched message or a command


class Loading:
    def __init__(self, work: Callable[[], None]) -> None:
        self.dropped = 0
        self._held: deque[Held] = deque()
        self._rescued: deque[Held] = deque(maxlen=_MOST_RESCUED)
        self._fewest = math.inf
        self._began_s = time.process_time()
        self._thread = threading.Thread(target=self._run, args=(work,), name='loading')
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._thread.is_alive()

    @property
    def slow(self) -> bool:
        return time.process_time() - self._began_s > _QUICK_S

    def abandon(self) -> None:
        """A process that ends while LLVM is at work may crash."""
        if self.busy:
            jit.stop_compiling(self._thread)
            self._thread.join()

    def hold(self, item: Held) -> None:
        self._held.append(item)
        if len(self._held) > MOST_HELD:
            self._drop_oldest()

    def take(self) -> Held | None:
        """The oldest that is held."""
        self._fewest = min(self._fewest, backlog := len(self._held) + self.dropped)
        if backlog > self._fewest + _MOST_GROWTH:
            while self._held:
                self._drop_oldest()
        queue = self._rescued or self._held
        return queue.popleft() if queue else None

    def finding(self) -> Finding:
        doing = 'Compiling it, as the first start must' if self.busy else 'Catching up'
        text = f'{doing}. {len(self._held)} messages are kept, and will be used.'
        return Finding('warning', 'loading', text)

    def _drop_oldest(self) -> None:
        if (oldest := self._held.popleft()).expendable:
            self.dropped += 1
        else:
            self._rescued.append(oldest)

    def _run(self, work: Callable[[], None]) -> None:
        work()
        if self.slow:
            gc.collect()
        gc.freeze()  # or each full collection would walk all of numba, and hold up a sample
