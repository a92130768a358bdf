"""Scores against the truth: of paths, of maps, and of RatSLAM's experiences."""

from whisker_slam.core.poses import align
from whisker_slam.evaluation.metrics.paths import (
    change_errors,
    errors,
    matched,
    score,
    zeta,
)

__all__ = ["align", "change_errors", "errors", "matched", "score", "zeta"]
