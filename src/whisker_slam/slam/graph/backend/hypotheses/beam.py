"""A beam search over where the submaps lie. Each new one may be on any wall within its doubt."""

from typing import NamedTuple

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.common import dense
from whisker_slam.slam.graph.backend.hypotheses import fit
from whisker_slam.slam.graph.backend.hypotheses.submaps import (
    BIAS_SIGMA,
    NORMAL_SIGMA,
    WEIGHT,
    Model,
)
from whisker_slam.slam.graph.model.geometry import composed, twisted

_WIDTH, _FULL_WIDTH_UP_TO = 32, 50  # hypotheses, and submaps beyond which there are ever fewer
_CHILDREN = 2  # that are optimised, for each place in the beam
_WINDOW = 50.0  # of cost, beyond which a hypothesis is dropped
_SAME = 1.5  # scales, in a root sum of squares, within which two are one
_DIVERSITY = 3.0  # cost forgiven for each factor of e in the distance from the others
_ARM = 2.5  # scales at which a submap's heading is compared
_PROBES, _TRIED = 3, 12  # surfels of a new submap that look for partners, and pairs that are tried
_GATE = 16.0  # chi-square within which an old surfel may be a partner
_PARTNER_SIGMA = 0.14  # scales between two
_DISTINCT = 0.7  # scales between two placements of a new submap that are both worth trying


class Hypothesis(NamedTuple):
    """Where the submaps lie."""

    poses: Array  # (n, 3), in scales
    bias: Array  # odometry's, in `BIAS_SIGMA`
    cost: float


FIRST = Hypothesis(np.zeros((1, 3)), np.zeros(len(BIAS_SIGMA)), 0.0)


def _moved(model: Model, poses: Array, bias: Array, change: Array) -> Hypothesis:
    twists = change[: poses.size].reshape(-1, 3)[::-1].copy()
    poses, bias = twisted(poses, twists), bias + change[poses.size :]
    return Hypothesis(poses, bias, fit.cost(model, poses, bias))


def improved(model: Model, poses: Array, bias: Array) -> Hypothesis:
    """Match the surfels, and take one Gauss-Newton step."""
    met = fit.overlaps(model, poses)
    system = fit.normal_equations(model, poses, bias, met, len(met.owners))
    dense.factorise(system[:-1])
    return _moved(model, poses, bias, -dense.solve(system[:-1], system[-1]))


def _pairings(model: Model, met: fit.Overlaps, poses: Array, root: Array) -> tuple[Array, Array]:
    """Ways to lay one of the newest submap's surfels on an older one, the likeliest first.

    Each is that one's submap, and the (3,) gradient on its twist that would bring it there.
    """
    newest = len(poses) - 1
    first, last = model.starts[newest : newest + 2]
    parts = np.array_split(np.arange(first, last), min(_PROBES, last - first))
    a = np.array([part[model.surfels[part, WEIGHT].argmax()] for part in parts]).repeat(first)
    b = np.tile(np.arange(first), len(parts))
    blocks = root[: poses.size].reshape(len(poses), 3, -1)
    spreads = np.einsum("nik,njk->nij", blocks, blocks)[::-1]
    places, normals = met.placed[:, :2], met.placed[:, 2] + 1j * met.placed[:, 3]
    turns = np.angle(normals[a] * normals[b].conj())
    doubts = model.surfels[:, NORMAL_SIGMA] ** 2
    noise = (fit.ANGLE / 2) ** 2 + doubts[a] + doubts[b]
    near = turns**2 < _GATE * (spreads[met.owners[b], 2, 2] + noise)
    a, b, turns, noise = a[near], b[near], turns[near], noise[near]
    owners, middles = met.owners[b], (places[a] + places[b]) / 2
    levers = np.tile(np.eye(3), (len(a), 1, 1))
    levers[:, 0, 2], levers[:, 1, 2] = -middles[:, 1], middles[:, 0]
    variances = levers @ spreads[owners] @ levers.transpose(0, 2, 1)
    variances += np.diag([_PARTNER_SIGMA**2, _PARTNER_SIGMA**2, 0.0])
    variances[:, 2, 2] += noise
    errors = np.column_stack([places[a] - places[b], turns])
    pulls = np.linalg.solve(variances, errors[..., None])
    squares, pulls = (pulls[..., 0] * errors).sum(axis=1), levers.transpose(0, 2, 1) @ pulls
    order = np.argsort(squares, kind="stable")[: np.count_nonzero(squares < _GATE)]
    owners, pulls = owners[order], pulls[order]
    vx, vy, turn = (spreads[owners] @ pulls)[..., 0].T
    moves = np.column_stack([vx - turn * poses[-1, 1], vy + turn * poses[-1, 0], _ARM * turn])
    fresh = (moves**2).sum(axis=1) > _DISTINCT**2
    kept: list[int] = []
    while len(kept) < _TRIED and fresh.any():
        kept.append(int(fresh.argmax()))
        fresh &= ((moves - moves[kept[-1]]) ** 2).sum(axis=1) > _DISTINCT**2
    return owners[kept], pulls[kept, :, 0]


def _children(model: Model, parent: Hypothesis) -> list[Hypothesis]:
    """A hypothesis with the next submap where odometry puts it, and on each wall within reach."""
    k, bias = len(parent.poses), parent.bias
    pose = composed(parent.poses[-1], model.motions[k] + model.by_bias[k] @ bias)
    poses = np.vstack([parent.poses, pose])
    children = [Hypothesis(poses, bias, fit.cost(model, poses, bias))]
    if 0 < model.starts[k] < model.starts[k + 1]:
        met = fit.overlaps(model, poses)
        system = fit.normal_equations(model, poses, bias, met, model.starts[k])
        factor = system[:-1]
        dense.factorise(factor)
        owners, pulls = _pairings(model, met, poses, dense.covariance_root(factor))
        for owner, pull in zip(owners, pulls, strict=True):
            gradient = np.zeros(len(factor))
            gradient[3 * (k - owner) :][:3] = pull
            children.append(_moved(model, poses, bias, dense.solve(factor, gradient)))
    return children


def _pruned(hypotheses: list[Hypothesis], count: int) -> list[Hypothesis]:
    """The cheapest first, and then those that are cheap and unlike the ones already kept."""
    costs = np.array([hypothesis.cost for hypothesis in hypotheses])
    near = np.flatnonzero(costs < costs.min() + _WINDOW)
    poses, costs = np.array([hypotheses[k].poses for k in near]), costs[near]
    places = poses[..., 0] + 1j * poses[..., 1]
    points = np.hstack([places - places.mean(axis=1)[:, None], _ARM * np.exp(1j * poses[..., 2])])
    sizes = (np.abs(points) ** 2).sum(axis=1)
    apart, kept = np.full(len(near), np.inf), [int(costs.argmin())]
    while len(kept) < count:
        # The sum of squared distances, after the best rigid alignment.
        alike = np.abs(np.einsum("nk,k->n", points, points[kept[-1]].conj()))
        apart = np.minimum(apart, sizes + sizes[kept[-1]] - 2 * alike)
        if apart.max() <= _SAME**2:
            break
        unlike = np.flatnonzero(apart > _SAME**2)
        kept.append(unlike[np.argmin(costs[unlike] - _DIVERSITY * np.log(apart[unlike]) / 2)])
    return [hypotheses[near[k]] for k in kept]


def grown(model: Model, beam: list[Hypothesis], *others: Hypothesis) -> list[Hypothesis]:
    """The next beam, with one more submap, which `others` have already. The cheapest is first."""
    # The work for each grows about as the square of its size.
    width = round(_WIDTH * min(1.0, _FULL_WIDTH_UP_TO / len(beam[0].poses)) ** 2)
    children = [child for parent in beam for child in _children(model, parent)]
    children = [improved(model, *child[:2]) for child in _pruned(children, _CHILDREN * width)]
    return _pruned([*children, *others], width)
