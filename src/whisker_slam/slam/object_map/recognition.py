"""Says which known object the head is feeling, or that it is none, and where the head is on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from whisker_slam.core.growing import Growing
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Whisk
from whisker_slam.core.rigid import (
    facing,
    from_step,
    invert,
    separation,
    to_frame,
    to_pose,
    to_step,
    transform,
)
from whisker_slam.slam.object_map.estimator import motion_between
from whisker_slam.slam.object_map.joint_filter import JointFilter
from whisker_slam.slam.object_map.model import ObjectModel
from whisker_slam.slam.object_map.pose_graph import step_sigmas
from whisker_slam.slam.object_map.settings import ObjectMapSettings
from whisker_slam.slam.object_map.touches import TOUCH, mount_sigmas, touches_of
from whisker_slam.slam.object_map.tracking import FADING, HYPOTHESIS, MOUNT_BELIEF, WHISK, follow

_SEARCH_CYCLE = 4  # whisks in which each object has its turn to be searched
_SEEDS = 450  # new hypotheses in one search
_SEED_SIGMAS = np.repeat([0.015, 0.3], 3)  # m and rad
_SURVIVING = 0.6  # share of them that goes on to each earlier whisk
_FINALISTS, _KEPT = 4, 8  # hypotheses: from one search, and for one object
_REPLAYED = 100  # latest whisks by which a new hypothesis is scored
_SAME = (0.015, 0.25)  # m and rad within which two hypotheses are one
_STILL_SAME = (0.02, 0.3)  # the same for the joint filter, which is costly to lose
# Even the right object fits less well where whiskers graze its edges, and until they have been
# calibrated. A fit makes up for both, so that one limit serves for all objects and at all times.
_EDGE_LOSS, _SHARPEST = 3.5, 0.33  # for each radian of crease; rad
_PUSH_LOSS = 1.0  # for a contact whose push is not known
_LEARNING = 20.0  # whisks in which the early loss, of 1 at first, falls to 1/e
# Contacts share their errors, so a whisk counts as less than one of them, and only so many count.
_EVIDENCE, _MOST_EVIDENCE = 0.4, 25.0
_RIVAL = 0.05  # least probability of a pose that is reported beside the best, as a share of that


@dataclass(frozen=True)
class Recognition:
    """The answer after some whisk."""

    t: float
    decided: bool  # False until enough has been felt to give any answer
    name: str | None  # None for an object that is not in the library
    probability: float  # of that answer
    probabilities: dict[str, float]  # of each object
    unknown_probability: float
    fits: dict[str, float]  # how well each fits; `object_map.min_fit` is an unknown one's
    poses: Array  # (n, 7) of the head in the object's frame, best first; none if it is unknown
    pose_probabilities: Array  # (n,)

    @property
    def ambiguous(self) -> bool:
        """Whether other poses fit about as well, as on a symmetric object."""
        return len(self.poses) > 1

    def object_poses(self, head: Array) -> Array:
        """The object's (n, 7) poses in a frame in which the head has the full pose `head`."""
        return to_pose(to_frame(head) @ invert(to_frame(self.poses)))

    def document(self, odometry: Array) -> dict[str, Any]:
        """For JSON. `odometry` is the head's full pose at the same whisk."""
        poses = zip(self.pose_probabilities, self.poses, self.object_poses(odometry), strict=True)
        return {
            "t": self.t,
            "decided": self.decided,
            "object": self.name,
            "probability": self.probability,
            "probabilities": self.probabilities,
            "unknown_probability": self.unknown_probability,
            "fits": self.fits,
            "ambiguous": self.ambiguous,
            "poses": [
                {"probability": float(share), "head": head.tolist(), "object": place.tolist()}
                for share, head, place in poses
            ],
        }


def conclude(
    t: float,
    candidates: Mapping[str, tuple[Array, Array]],
    unknown: float,
    evidence: float,
) -> Recognition:
    """From each object's (n, 4, 4) frames and (n,) fits, best first, and an unknown one's fit.

    Half of the prior is on an unknown object. `evidence` turns a fit into a log-likelihood.
    """
    names = list(candidates)
    fits = [float(fit[0]) if len(fit) else unknown for _, fit in candidates.values()]
    chances = softmax(
        np.append(evidence * np.array(fits) - math.log(len(names)), evidence * unknown)
    )
    best = int(np.argmax(chances)) if evidence else len(names)
    name, poses, shares = None, np.empty((0, 7)), np.empty(0)
    if best < len(names):
        name, (frames, fit) = names[best], candidates[names[best]]
        shares = softmax(evidence * fit)
        rivals = shares >= _RIVAL * shares[0]
        poses, shares = to_pose(frames[rivals]), shares[rivals]
    *known, other = chances.tolist()
    each, fitting = (dict(zip(names, values, strict=True)) for values in (known, fits))
    chance = float(chances[best])
    return Recognition(t, evidence > 0, name, chance, each, other, fitting, poses, shares)


class _Candidate:
    """One object, and the best hypotheses of where the head is on it."""

    def __init__(self, model: ObjectModel, whiskers: int, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        even = model.thinned(_SEED_SIGMAS[0])  # so that a densely felt part gets no more seeds
        self.creases = np.zeros(2)  # faded sums over its contacts: of the model's creases, and of 1
        self.sites = facing(model.normals[even])
        self.sites[:, :3, 3] = model.points[even]
        self.hypotheses, self.mounts = (
            np.empty(0, HYPOTHESIS),
            np.empty((0, whiskers), MOUNT_BELIEF),
        )


def _distinct(hypotheses: Array, count: int) -> list[int]:
    """The best `count` that are not the same as a better one."""
    frames = hypotheses["frame"]
    kept: list[int] = []
    distance, angle = separation(frames[:, None], frames)
    same: Array = (distance < _SAME[0]) & (angle < _SAME[1])
    for k in np.argsort(-hypotheses["score"], kind="stable").tolist():
        if len(kept) < count and not same[k, kept].any():
            kept.append(k)
    return kept


class Recogniser:
    """Tracks several poses on every object, and keeps searching for better ones.

    An object's fit does not depend on which others are in the library, for a given place in it.
    """

    def __init__(
        self,
        library: Mapping[str, ObjectModel],
        settings: ObjectMapSettings,
        whiskers: int,
        seed: int,
    ) -> None:
        self._settings, self._whiskers = settings, whiskers
        self._candidates = {
            name: _Candidate(model, whiskers, np.random.default_rng(seed))
            for name, model in library.items()
        }
        self._touches, self._whisks = Growing(np.empty(0, TOUCH)), Growing(np.empty(0, WHISK))
        self._last: Whisk | None = None
        self._filter: JointFilter | None = None
        self._felt = 0  # whisks with contacts
        self._weight = self._unpushed = 0.0  # contacts and those with no push, faded as scores are
        prior = np.array((0, np.diag(mount_sigmas(settings.noise) ** 2)), MOUNT_BELIEF)
        self._prior = np.full((1, whiskers), prior)

    def step(self, whisk: Whisk) -> Recognition:
        """Take the next whisk."""
        touched = self._remember(whisk)
        latest = self._whisks.rows[-1:]
        touches = self._touches.rows[latest["first"][0] :]
        felt = touches["base"] + touches["shaft"]
        for place, candidate in enumerate(self._candidates.values()):
            self._follow(candidate, latest, candidate.hypotheses, candidate.mounts)
            if touched and (self._felt + place) % _SEARCH_CYCLE == 0:
                self._search(candidate)
            kept = _distinct(candidate.hypotheses, _KEPT)
            candidate.hypotheses, candidate.mounts = (
                candidate.hypotheses[kept],
                candidate.mounts[kept],
            )
            if touched and len(kept):
                points = transform(candidate.hypotheses["frame"][0], felt)
                creases = candidate.model.creases[candidate.model.tree.query(points)[1]]
                candidate.creases = FADING * candidate.creases + (creases.sum(), len(creases))
        found = {
            name: (candidate.hypotheses["frame"].copy(), self._fits(candidate))
            for name, candidate in self._candidates.items()
        }
        best = max(found, key=lambda name: found[name][1].max(initial=-math.inf))
        if len(found[best][0]):
            found[best][0][0] = self._sharpen(self._candidates[best])
        evidence = min(_EVIDENCE * self._felt, _MOST_EVIDENCE)
        searched = self._felt >= _SEARCH_CYCLE
        return conclude(whisk.t, found, self._settings.min_fit, evidence * searched)

    def _fits(self, candidate: _Candidate) -> Array:
        """Each hypothesis's mean score for a contact, with the losses that are to be expected."""
        crease = min(candidate.creases[0] / max(candidate.creases[1], 1), _SHARPEST)
        expected = _EDGE_LOSS * crease + math.exp(-self._felt / _LEARNING)
        expected += _PUSH_LOSS * self._unpushed / max(self._weight, 1)
        return candidate.hypotheses["score"] / max(self._weight, 1) + expected

    def _sharpen(self, candidate: _Candidate) -> Array:
        """The best hypothesis's frame, by the joint filter. That starts anew if it has changed."""
        joint, whisk, best = self._filter, self._whisks.rows[-1], candidate.hypotheses[0]
        if joint is not None and joint.model is candidate.model:
            joint.predict(whisk["step"], whisk["variance"][0])
            if whisk["count"]:
                joint.update(self._touches.rows[whisk["first"] :])
            if np.less(separation(joint.frame, best["frame"]), _STILL_SAME).all():
                return joint.frame
        noise = self._settings.noise.contact
        self._filter = JointFilter(candidate.model, best, candidate.mounts[0], noise)
        return self._filter.frame

    def _remember(self, whisk: Whisk) -> bool:
        motion, self._last = motion_between(self._last, whisk), whisk
        touches = touches_of(whisk.contacts, len(self._whisks), self._whiskers)
        step, noise = to_step(motion), self._settings.noise
        gains = noise.gain * np.repeat(np.linalg.norm(step.reshape(2, 3), axis=1), 3)
        variance = step_sigmas(step[None], noise)[0] ** 2
        if len(self._whisks):
            before = self._whisks.rows[-1]
            before["motion"][1], before["variance"][1] = invert(motion), variance + gains**2
        row = len(self._touches), len(touches), [motion, np.eye(4)], step, [variance, 0 * step]
        self._whisks.extend(np.array([row], WHISK))
        self._touches.extend(touches)
        if len(touches):
            self._felt += 1
            self._weight = FADING * self._weight + len(touches)
            self._unpushed = FADING * self._unpushed + np.count_nonzero(touches["pushed"] == 0)
        return len(touches) > 0

    def _follow(
        self, candidate: _Candidate, whisks: Array, hypotheses: Array, mounts: Array | None = None
    ) -> None:
        """Forward, learning the `mounts`. Without them, back in time."""
        way, beliefs = (1, self._prior) if mounts is None else (0, mounts)
        record, noise = (self._touches.rows, whisks), self._settings.noise.contact**2
        follow(candidate.model.surface, *record, way, hypotheses, beliefs, not way, noise)

    def _search(self, candidate: _Candidate) -> None:
        """Run seeds back in time, dropping the worst at each whisk. Then score the last few as the
        older hypotheses were scored, by running them forward again.
        """
        felt = np.flatnonzero(self._whisks.rows["count"])
        whisks = self._whisks.rows[felt[-_REPLAYED:][0] :]
        seeds, left = self._seeds(candidate), len(whisks)
        while left and len(seeds) > 2 * _FINALISTS:
            self._follow(candidate, whisks[left - 1 : left], seeds)
            seeds = seeds[np.argsort(-seeds["score"])[: math.ceil(_SURVIVING * len(seeds))]]
            left -= 1
        seeds = seeds[_distinct(seeds[: 8 * _FINALISTS], _FINALISTS)]
        self._follow(candidate, whisks[:left], seeds)
        seeds["frame"] = seeds["frame"] @ invert(whisks["motion"][0, 0])
        sigmas = np.append(_SEED_SIGMAS / 2, [self._settings.noise.gain] * 6)
        seeds["score"], seeds["covariance"] = 0, np.diag(sigmas**2)
        mounts = self._prior.repeat(len(seeds), axis=0)
        self._follow(candidate, whisks, seeds, mounts)
        candidate.hypotheses = np.concatenate([candidate.hypotheses, seeds])
        candidate.mounts = np.concatenate([candidate.mounts, mounts])

    def _seeds(self, candidate: _Candidate) -> Array:
        """Frames that put a new contact on the surface, at any spin about its normal."""
        touches, rng = self._touches.rows[self._whisks.rows["first"][-1] :], candidate.rng
        anchors = facing(touches["normal"])
        anchors[:, :3, 3] = touches["base"] + touches["shaft"]
        # From the contacts nearest the middle, an error in the spin moves the others least.
        off_centre = np.linalg.norm(anchors[:, :3, 3] - anchors[:, :3, 3].mean(axis=0), axis=1)
        anchors = invert(anchors[np.argsort(off_centre)[: len(touches) // 3 + 1]])
        spins = np.zeros((_SEEDS, 6))
        spins[:, 3] = rng.uniform(0, math.tau, _SEEDS)
        seeds = np.zeros(_SEEDS, HYPOTHESIS)
        sites = rng.choice(candidate.sites, _SEEDS)
        seeds["frame"] = sites @ from_step(spins) @ rng.choice(anchors, _SEEDS)
        seeds["covariance"][:, :6, :6] = np.diag(_SEED_SIGMAS**2)
        return seeds
