"""Control of the package's warnings."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def warnings_suppressed(logger_name: str = "whisker_slam") -> Iterator[None]:
    """Meanwhile, the named logger and those below it pass on only errors."""
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
