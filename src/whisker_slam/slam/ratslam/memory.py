"""The templates of every channel, and the two ways to fuse their differences."""

from collections.abc import Mapping, Sequence

import numpy as np

from whisker_slam.core.growing import Growing
from whisker_slam.core.poses import Array
from whisker_slam.slam.ratslam.bank import Bank
from whisker_slam.slam.ratslam.evidence import BACKGROUND, log_odds
from whisker_slam.slam.ratslam.records import Channel, Percept
from whisker_slam.slam.ratslam.saved import require, take

# For each template and channel: the sum of its differences from descriptors, and their number.
_RECORD = np.dtype([("present", "?"), ("total", "f8"), ("count", "f8")])
# For each channel: running sums of the raw data, and of the changes between consecutive steps.
_SUMS = np.dtype([(name, "f8") for name in ("values", "sum", "squares", "pairs", "change")])


class Memory:
    """Templates are numbered in the order of their adding."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._banks = [Bank(channel) for channel in channels]
        self._records = Growing(np.zeros((0, len(channels)), _RECORD))
        self._sums = np.zeros(len(channels), _SUMS)
        self._latest = np.zeros(len(channels), _RECORD)  # of the percept last weighed
        self._previous: Percept = {}

    def __len__(self) -> int:
        return len(self._records)

    @property
    def whole(self) -> Array:
        """A mask of the templates that hold every channel. A retired one holds none."""
        return np.asarray(self._records.rows["present"].all(axis=1))

    def add(self, percept: Percept) -> int:
        """Store a template, and return its number."""
        for bank in self._banks:
            blank = np.zeros((bank.channel.rows, bank.channel.columns), np.uint8)
            bank.extend(percept.get(bank.channel.name, blank)[None])
        self._latest["present"] = [bank.channel.name in percept for bank in self._banks]
        self._records.extend(self._latest[None])
        return len(self) - 1

    def retire(self, template: int) -> None:
        """Compare nothing with this template from now on."""
        self._records.rows["present"][template] = False

    def touched(self, percept: Percept) -> bool:
        """Whether any tactile descriptor holds a contact."""
        names = (bank.channel.name for bank in self._banks if bank.channel.tactile)
        return any(percept[name].any() for name in names if name in percept)

    def errors(self, percept: Percept, learn: bool) -> tuple[Array, Array]:
        """Equation 1 of Struckmeier et al. for each template, as a share of its threshold, and the
        turns. Each channel is weighted by one over the standard deviation of its data so far.
        """
        error, turns, threshold = np.zeros(len(self)), np.zeros(len(self)), 0.0
        for k, bank in enumerate(self._banks):
            descriptor, sums = percept.get(bank.channel.name), self._sums[k]
            if descriptor is not None:
                if learn:
                    sums["values"] += 1
                    sums["sum"] += descriptor.mean()
                    sums["squares"] += np.square(descriptor, dtype=float).mean()
                mean, square = (sums[name] / max(sums["values"], 1) for name in ("sum", "squares"))
                difference, turn = bank.compare(
                    descriptor, self._records.rows["present"][:, k].copy()
                )
                error += difference / np.sqrt(max(square - mean**2, 1.0))
                turns += turn
                threshold += bank.channel.threshold
        return (error / threshold if threshold else error + np.inf), turns

    def evidence(self, percept: Percept) -> tuple[Array, Array]:
        """The log odds that the next step's percept adds to being at each template, and the turns.

        Each channel is scored against its own spread, so the senses need no weights set by hand.
        """
        total, turns, senses = np.zeros((2, len(self))), np.zeros(len(self)), np.zeros((2, 1))
        self._latest[:] = 0
        for k, bank in enumerate(self._banks):
            name, records, sums = bank.channel.name, self._records.rows[:, k], self._sums[k]
            present = records["present"].copy()
            if name not in percept or not present.any():
                continue
            differences, turn = bank.compare(percept[name], present)
            differences = differences[present]
            records["total"][present] += differences
            records["count"][present] += 1
            self._latest[k] = True, differences.sum(), len(differences)
            if len(differences) < BACKGROUND or not differences.any():
                continue
            change = 1.0
            if name in self._previous:
                change = np.abs(percept[name].astype(int) - self._previous[name]).mean()
                change = min(change / differences.mean(), 1.0)
                if differences.mean() > differences.std():  # It is unlike most templates.
                    sums["pairs"] += 1
                    sums["change"] += change
            usual = (sums["change"] + 1) / (sums["pairs"] + 1)
            counts, sense = records["count"][present], int(bank.channel.tactile)
            habits = records["total"][present] / counts
            total[sense, present] += log_odds(differences, habits, counts, usual, change)
            senses[sense] += 1
            turns += turn
        self._previous = percept
        # The PFH and the SDA come from the same contacts, so together they count once.
        return (total / np.maximum(senses, 1)).sum(axis=0), turns

    def state(self) -> dict[str, Array]:
        """Plain arrays for `restore`."""
        state = {f"templates_{bank.channel.name}": bank.templates.copy() for bank in self._banks}
        return state | {"records": self._records.rows.copy(), "sums": self._sums.copy()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Fill an empty memory."""
        self._records.extend(take(state, "records", _RECORD, -1, len(self._banks)))
        self._sums = take(state, "sums", _SUMS, len(self._banks))
        require(np.all(self._records.rows["count"] >= 0), "records")
        require(np.all(self._sums["pairs"] >= 0), "sums")
        for bank in self._banks:
            shape = len(self), bank.channel.rows, bank.channel.columns
            bank.extend(take(state, f"templates_{bank.channel.name}", np.uint8, *shape))
