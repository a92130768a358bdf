"""Runs an experiment's independent trials, on this machine's cores or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from joblib import Parallel, delayed

from whisker_slam.core.errors import InputError
from whisker_slam.evaluation.checkpoint import Checkpoint, fingerprint, plain, restored

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
Case = tuple[Any, ...]

_CONNECT_TIMEOUT = 10  # s


def _call(key: str, trial: Callable[..., Any], case: Case, version: str) -> tuple[str, Any]:
    if fingerprint() != version:
        raise InputError("--cluster", "a worker has another version of whisker_slam installed")
    return key, plain(trial(*case))


@dataclass(frozen=True)
class Trials:
    """`count` is what the user asked for, or None for the experiment's own number."""

    count: int | None = None
    jobs: int = -1  # worker processes; -1 is one for each core
    progress: Callable[[str, float], None] | None = None
    client: Any = None  # a Dask client, in place of local processes
    checkpoint: Checkpoint = field(default_factory=Checkpoint)

    def map(self, title: str, trial: Callable[..., Result], cases: Sequence[Case]) -> list[Result]:
        """`trial(*case)` for each case, in order. It must depend on nothing but its arguments.

        Arguments and results are numbers, text, and sequences, mappings or dataclasses of them.
        """
        keys = [Checkpoint.key(trial, case) for case in cases]
        todo = {k: c for k, c in zip(keys, cases, strict=True) if k not in self.checkpoint.results}
        for done, (key, result) in enumerate(self._finished(trial, todo), len(keys) - len(todo)):
            self.checkpoint.add(key, result)
            if self.progress:
                self.progress(title, (done + 1) / len(keys))
        return [restored(trial, self.checkpoint.results[key]) for key in keys]

    def _finished(
        self, trial: Callable[..., Any], todo: Mapping[str, Case]
    ) -> Iterator[tuple[str, Any]]:
        calls = [(key, trial, case, fingerprint()) for key, case in todo.items()]
        if self.client is None:
            parallel = Parallel(self.jobs, return_as="generator", batch_size=1)
            yield from parallel(delayed(_call)(*call) for call in calls)
            return
        from distributed import KilledWorker, as_completed

        futures = [self.client.submit(_call, *call, pure=False) for call in calls]
        try:
            for _, finished in as_completed(futures, self.client.loop, with_results=True):
                yield finished
        except KilledWorker:
            raise InputError("--cluster", "a trial killed every worker that it ran on") from None


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster", "needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"--cluster {address}", "no Dask scheduler answers there") from None
    with client:
        if not client.nthreads():
            logger.warning("the cluster has no workers yet, so this waits for one")
        yield client


@contextmanager
def resumable(
    out: Path,
    count: int | None,
    jobs: int | None,
    cluster: str | None,
    progress: Callable[[str, float], None] | None = None,
) -> Iterator[Trials]:
    """Trials whose results wait in `OUT.unfinished`, beside `out`, until the block succeeds."""
    path = Path(f"{out.resolve()}.unfinished")
    checkpoint = Checkpoint(path)
    if checkpoint.results:
        logger.warning("resuming from %s, where its trials are of this same version", path)
    with ExitStack() as stack:
        client = stack.enter_context(_cluster(cluster)) if cluster else None
        yield Trials(count, jobs or -1, progress, client, checkpoint)
    path.unlink(missing_ok=True)
