"""Keeps a node's inputs on one clock, by comparing the stamps of messages that arrive together."""

import time
from collections import defaultdict, deque

import numpy as np

from whisker_slam.core.records import Reading
from whisker_slam.io import offsets
from whisker_slam.io.messages.stamps import TopicClock

_SPACING = 0.05  # s between the messages that are noted
_WINDOW = 50  # of them
_REAL_TIME = (0.8, 1.2)  # stamped seconds a second; a backlog being worked off is outside it


class LiveClocks:
    """Streams are named by the caller. All are brought to the clock of the `reference`."""

    def __init__(self, reference: str) -> None:
        self._reference = reference
        self._clocks: defaultdict[str, TopicClock] = defaultdict(TopicClock)
        self._arrivals: defaultdict[str, deque[tuple[float, float]]] = defaultdict(
            lambda: deque(maxlen=_WINDOW)
        )

    def mend(self, name: str, reading: Reading, stamp: float | None = None) -> Reading:
        """The reading on the common clock. A block of samples needs its message's `stamp`."""
        clock, arrivals, now = self._clocks[name], self._arrivals[name], time.monotonic()
        mended: Reading = clock(reading, stamp)  # type: ignore[type-var]
        due = not arrivals or now > arrivals[-1][0] + _SPACING
        if due and (t := float(np.max(mended.t))) > 0:
            arrivals.append((now, t + clock.ahead))
        return mended

    def review(self) -> list[str]:
        """Measure the offsets again. Returns the streams whose stamps will now jump."""
        pairs = {name: np.array(a) for name, a in self._arrivals.items() if len(a) == _WINDOW}
        steady = [n for n in pairs if _REAL_TIME[0] < offsets.rate_of(pairs[n]) < _REAL_TIME[1]]
        changed = []
        for name in steady if self._reference in steady else ():
            own, clock = pairs[name], self._clocks[name]
            if abs(own[-1, 0] - pairs[self._reference][-1, 0]) > offsets.LEAST_OFFSET:
                continue  # One has fallen silent.
            ahead, agreed = offsets.offset_by_arrival(own, pairs[self._reference])
            if agreed and abs(ahead - clock.ahead) > offsets.LEAST_OFFSET / 2:
                clock.ahead = ahead
                changed.append(name)
        return changed

    def offsets(self) -> dict[str, float]:
        """How far each stream is ahead of the reference, in seconds."""
        return {n: round(c.ahead, 3) for n, c in self._clocks.items() if n != self._reference}

    def repairs(self) -> list[tuple[str, str]]:
        """Streams, each with the end of a sentence about what was done to it."""
        done = [(name, text) for name, clock in self._clocks.items() for text in clock.repairs()]
        return done + [
            (name, f"has a clock offset of {ahead:+.2f} s from the whisker samples; corrected it")
            for name, ahead in self.offsets().items()
            if ahead
        ]
