"""Settings of the grid particle filter."""

from typing import Literal

from pydantic import Field

from whisker_slam.core.settings import Section


class MotionNoise(Section):
    """How far odometry is trusted. `whisker-slam calibrate odometry` measures the noise.

    Variances grow in proportion to the *motion*: distance plus `turn_lever` times the turn.
    """

    forward: float = Field(0.018, ge=0)
    """Forward noise after one metre of motion, m."""
    sideways: float = Field(0.015, ge=0)
    """Sideways noise after one metre of motion, m."""
    heading: float = Field(0.048, ge=0)
    """Heading noise after one metre of motion, rad."""
    turn: float = Field(0.0, ge=0)
    """Further heading noise after one radian of turning, rad."""
    turn_lever: float = Field(0.15, ge=0)
    """Metres of motion that a turn of one radian counts as."""
    glitch: float = Field(0.0, ge=0, le=1)
    """Chance at each whisk, even at rest, of a heading far from odometry's, as when it is late."""
    gain_sigma: float = Field(0.035, ge=0)
    """Prior spread of the gains about 1. Each particle learns its own."""
    pull_sigma: float = Field(0.017, ge=0)
    """Prior spread of the false turn per metre, rad/m. Each particle learns its own."""


class GridSettings(Section):
    """The methods blob, geometric and template, and localisation in an image map."""

    rules: Literal["tempered", "papers"] = "tempered"
    """With papers: log-odds cells, every reading at full weight, and the best particle's pose."""
    tracker: Literal["gaussian_sum", "particles"] = "gaussian_sum"
    """What follows the pose in an image map. With `noise.glitch`, particles always do."""
    line_points: int = Field(5, ge=1, le=20)
    """With `rules: papers`, the points along a whisker that are weighed. One is the tip alone."""
    particles: int = Field(468, ge=1, le=20_000)
    """Number of particles, each with a map of its own."""
    passes: int = Field(2, ge=1, le=20)
    """Runs over a finished log, each from the bias learned so far. The likeliest is kept."""
    retries: int = Field(5, ge=0, le=5)
    """Further runs while the map, or part of the path in a known map, is plainly wrong."""
    resolution: float = Field(0.025, ge=0.001, le=1)
    """Side of a cell, m."""
    blob_sigma: float = Field(0.025, gt=0, le=2)
    """Spread of the blob that a contact leaves, m."""
    delay: int = Field(25, ge=0, le=500)
    """Whisks before a contact enters the maps. Use 0 where each whisk sees enough to fix a pose."""
    prior: float = Field(0.55, gt=0, lt=1)
    """Likelihood of a contact where nothing is known. A low one pulls paths onto old ground."""
    contact_weight: float = Field(1.0, ge=0)
    """Exponent on a contact's likelihood."""
    free_weight: float = Field(0.15, ge=0)
    """Exponent on the likelihood of a free line."""
    independent_contacts: float = Field(2.0, gt=0)
    """The most contacts that one whisk counts as, since neighbours say much the same."""
    resample_below: float = Field(0.5, ge=0, le=1)
    """Resample when the effective share of particles falls under this."""
    edge_length: float = Field(0.25, gt=0, le=5)
    """Spread along the surface of an oriented edge, m."""
    edge_angle: float = Field(0.2618, gt=0, le=1)
    """Angular spread of an edge whose angle has no stated uncertainty, rad (pi / 12)."""
    known_map_sigma: float = Field(0.025, gt=0)
    """Feathering of the surfaces in an image map, m. At least 0.7 of its cell is used."""
    search_particles: int = Field(20_000, ge=1, le=1_000_000)
    """Particles while localising from no initial pose."""
    noise: MotionNoise = MotionNoise()
