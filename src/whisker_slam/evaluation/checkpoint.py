"""Keeps finished trials on disk, so that an interrupted experiment goes on where it stopped."""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
from pydantic import TypeAdapter

import whisker_slam
from whisker_slam.io import resources


@cache
def fingerprint() -> str:
    """A digest of the installed code, robots and worlds. Trials of another one are not reused."""
    digest = hashlib.sha256()
    files = sorted(Path(whisker_slam.__file__).parent.rglob("*.py"))
    for folder in ("config", "urdf", "worlds"):
        files += sorted(p for p in (resources.share() / folder).rglob("*") if p.is_file())
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()


def plain(value: Any) -> Any:
    """A trial's arguments or result as JSON's types. Mappings become pairs, to keep tuple keys."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {"pairs": [[plain(key), plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _nested(value: Any) -> Any:
    if isinstance(value, dict):
        return {_nested(key): _nested(item) for key, item in value["pairs"]}
    return tuple(map(_nested, value)) if isinstance(value, list) else value


def restored(trial: Callable[..., Any], result: Any) -> Any:
    """A `plain` result, as the type that `trial` says it returns."""
    return TypeAdapter(get_type_hints(trial)["return"]).validate_python(_nested(result))


class Checkpoint:
    """`plain` results by key, one JSON line each. Without a path they are only kept in memory."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self.results: dict[str, Any] = {}
        if path and path.is_file():
            for line in path.read_bytes().splitlines():
                try:
                    key, result = json.loads(line)
                    self.results[key] = result
                except (ValueError, TypeError):  # The interruption cut this line short.
                    continue

    @staticmethod
    def key(trial: Callable[..., Any], case: tuple[Any, ...]) -> str:
        """What identifies one call of this version's code."""
        call = [fingerprint(), trial.__module__, trial.__qualname__, plain(case)]
        return hashlib.sha256(json.dumps(call).encode()).hexdigest()[:32]

    def add(self, key: str, result: Any) -> None:
        """Record a finished trial."""
        self.results[key] = result
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(f"\n{json.dumps([key, result])}")
