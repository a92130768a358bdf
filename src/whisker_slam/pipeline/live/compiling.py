"""Tells the user, and the other nodes, when a node is held up by compiling its kernels."""

import threading
import time
from collections.abc import Callable
from typing import Any

from whisker_slam.core.jit import numba

COMPILING = "compiling kernels"
_HEARTBEAT = 1.0  # s
_LULL = 0.5  # s without compiling, after which it is taken to be over


class CompileWatch(numba.core.event.Listener):
    """Numba calls it only for a kernel that is not in its cache.

    `announce` is called each second meanwhile, from a thread, since the executor is held up.
    """

    def __init__(self, logger: Any, announce: Callable[[], None]) -> None:
        self._logger, self._announce = logger, announce
        self._depth, self._ended_at = 0, 0.0
        self._heartbeat: threading.Thread | None = None
        self._over = threading.Event()

    def __enter__(self) -> "CompileWatch":
        numba.core.event.register("numba:compile", self)
        return self

    def __exit__(self, *_: object) -> None:
        numba.core.event.unregister("numba:compile", self)
        self._stop()

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._heartbeat is None:
            self._logger.info(
                f"{COMPILING}, which can take a minute and is done once; "
                "'whisker-slam compile' does it ahead of time"
            )
            self._over.clear()
            self._heartbeat = threading.Thread(target=self._beat, daemon=True)
            self._heartbeat.start()

    def on_end(self, _: Any) -> None:
        self._depth, self._ended_at = self._depth - 1, time.monotonic()

    def ready(self) -> None:
        """Say that the node can work."""
        self._stop()
        self._logger.info("ready")

    def check(self) -> None:
        """Say so again, if a kernel that was first needed later has now been compiled."""
        if self._heartbeat and not self._depth and time.monotonic() > self._ended_at + _LULL:
            self.ready()

    def _beat(self) -> None:
        while not self._over.wait(_HEARTBEAT):
            self._announce()

    def _stop(self) -> None:
        if self._heartbeat is not None:
            self._over.set()
            self._heartbeat.join()
            self._heartbeat = None
