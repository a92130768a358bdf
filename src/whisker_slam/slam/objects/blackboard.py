"""One lasting map of objects, revised only round the place where evidence has just come in."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from whisker_slam.core.poses import Array, compose, inverse, to_local, to_parent
from whisker_slam.core.records import ends
from whisker_slam.slam.objects import sampler
from whisker_slam.slam.objects import shapelets as sh
from whisker_slam.slam.objects.findings import Findings, Table, tables_in, walls_in
from whisker_slam.slam.objects.free_space import CELL, FreeSpace
from whisker_slam.slam.objects.model import (
    CLASS,
    CORNERS,
    HALF_X,
    KIND,
    OFFSET_X,
    OFFSET_Y,
    POST,
    WALL,
    boxes_overlap,
    clashes,
    kinds_of,
    scene_of,
)
from whisker_slam.slam.objects.sampler import SAMPLE, SUPPORT, TOUCHED
from whisker_slam.slam.objects.settings import ObjectSettings
from whisker_slam.slam.objects.spatial import RowHash

SAMPLES = 32
_SAME_PLACE, _REPEATS = 0.04, 2  # m, and the shapelets kept from there in each direction
_RECHECK = 0.12  # m that the whiskers move between looks for a hypothesis that they have refuted
_NEAR = 0.25  # m from the middle of the whiskers' tips
_ROUNDS = 3
_THOROUGH = 4  # times the usual moves, when settling the whole map


class Blackboard:
    """Holds the evidence, the chain's state, and `SAMPLES` posterior samples of every place."""

    def __init__(self, settings: ObjectSettings, seed: int, body_radius: float) -> None:
        self.settings, self.kinds = settings, kinds_of(settings)
        self.free = FreeSpace(body_radius)
        self.shapelets = RowHash(sh.COLUMNS)
        self.current, self.samples = RowHash(sampler.COLUMNS), RowHash(sampler.COLUMNS)
        self.inferences = 0
        self._rng = np.random.default_rng(seed)
        self._repeats: Counter[tuple[int, ...]] = Counter()
        self._checked = (math.inf, math.inf)
        radius = float(np.hypot(self.kinds[:, OFFSET_X], self.kinds[:, OFFSET_Y]).max())
        self._extent = max(radius, self.kinds[:, HALF_X].max()) + 0.1
        # Samples are kept for the objects that could reach the new evidence. The chain also moves
        # their rivals further out, or else a frozen rival would pass for a certainty.
        self._kept, self._moved = radius + 0.33, 2 * radius + 0.35

    def observe(self, pose: Array, contacts: Array, infer: bool = True) -> None:
        """Take a whisk with the body at `pose`, and revise the map if it brought news."""
        self.free.add(pose, contacts)
        if contacts["hit"].any():
            fresh = self.remember(sh.shapelets_of(pose, contacts, self.settings))
            if len(fresh) and infer:
                place = fresh[:, :2].mean(axis=0)
                focus = self._at_stake(place)
                self.infer(place if focus is None else focus)
                return
        if infer and len(contacts):
            tips = to_parent(pose, ends(contacts).mean(axis=0))
            if math.dist(tips, self._checked) > _RECHECK:
                self._checked = tuple(tips)
                if (focus := self._at_stake(tips)) is not None:
                    self.infer(focus)

    def lay_out(self, poses: Array, contacts: Sequence[Array]) -> None:
        """Take many whisks, with the body at `poses` (n, 3), and infer nothing yet."""
        self.free.extend(poses, contacts)
        for pose, rows in zip(poses, contacts, strict=True):
            if rows["hit"].any():
                self.remember(sh.shapelets_of(pose, rows, self.settings))

    def inherit(self, old: "Blackboard", before: Array, after: Array) -> None:
        """Take over a board's objects, now that the touching poses (n, 3) `before` are `after`."""
        self._rng, self.inferences = old._rng, old.inferences
        self.current, self.samples = RowHash(sampler.COLUMNS), RowHash(sampler.COLUMNS)
        motions, tree = compose(after, inverse(before)), KDTree(before[:, :2])
        for source, target in ((old.current, self.current), (old.samples, self.samples)):
            rows = source.all()
            distance, nearest = tree.query(rows[:, :2])
            near = distance < self._moved
            rows[near, :3] = compose(motions[nearest[near]], rows[near, :3])
            target.add(rows)

    def suggest(self, things: Array) -> None:
        """Start the chain with (n, 4) objects, where it has none in their way. They may yet die."""
        for thing in things:
            near = self.current.near(thing, 2 * self._extent)
            if not any(clashes(self.kinds, thing, other) for other in near):
                self.current.add(np.append(thing, (SAMPLES - 1, 0, 0))[None])

    def _at_stake(self, place: Array) -> Array | None:
        """If tables are thought to have a leg at `place`, a focus that takes in their rivals."""
        legs, rows = self.untouched_legs(self.samples.near(place, self._kept))
        centres = rows[np.hypot(*(legs - place).T) < _NEAR, :2]
        return 0.3 * place + 0.7 * centres.mean(axis=0) if len(centres) > SAMPLES // 10 else None

    def remember(self, shapelets: Array) -> Array:
        """Keep and return the shapelets, less repeats, whose errors would not average out."""
        fresh = np.zeros(len(shapelets), bool)
        for i, (x, y, dx, dy) in enumerate(shapelets[:, :4].tolist()):
            key = math.floor(x / _SAME_PLACE), math.floor(y / _SAME_PLACE), dx > 0, dy > 0
            self._repeats[key] += 1
            fresh[i] = self._repeats[key] <= _REPEATS
        self.shapelets.add(shapelets[fresh])
        return shapelets[fresh]

    def infer(self, focus: Array, effort: int = 1) -> None:
        """One inference step, round the point `focus`."""
        seen = self._moved + self._extent
        shapelets = self.shapelets.near(focus, seen)
        scene = scene_of(shapelets, *self.free.clearance(focus, seen), self.kinds, self.settings)
        things = self.current.near(focus, seen + self._extent)[:, :4]
        region, moves = np.array([*focus, self._moved]), effort * self.settings.moves
        rows = sampler.sample(scene, things, region, moves, SAMPLES, self._rng)
        # An object that explains nothing is only the prior, which is known without samples.
        rows = rows[rows[:, SUPPORT] > 0]
        self.current.replace(focus, self._moved, rows[rows[:, SAMPLE] == SAMPLES - 1])
        self.samples.replace(focus, self._kept, rows)
        self.inferences += 1

    def settle(self) -> None:
        """Infer everywhere that was touched: once to find the objects, and again to sample them.

        Each round learns how common each kind of table is here, from those that are plainly there.
        """
        side, touches = 1.9 * self._kept, self.shapelets.all()[:, :2]
        reached = touches[:, None] + CORNERS * (self._kept - 0.3)
        cells = np.unique(np.floor(reached.reshape(-1, 2) / side), axis=0)
        for _ in range(_ROUNDS):
            found = Counter(table.kind for table in self.tables() if table.touched > 2)
            counts = np.array([found[kind] for kind in self.settings.tables])
            self.kinds = kinds_of(self.settings, counts)
            for cell in cells:
                self.infer((cell + 0.5) * side, _THOROUGH)

    def untouched_legs(self, rows: Array) -> tuple[Array, Array]:
        """The (n, 2) legs of these sampled tables that no shapelet supports, and their rows."""
        rows = rows[rows[:, TOUCHED] > 0]
        offsets = self.kinds[rows[:, KIND].astype(int), OFFSET_X : OFFSET_Y + 1]
        row, leg = np.nonzero(rows[:, TOUCHED, None].astype(int) >> np.arange(4) & 1 == 0)
        return to_parent(rows[row, :3], CORNERS[leg] * offsets[row]), rows[row]

    def of_class(self, rows: Array, wanted: int) -> Array:
        """Those of the rows that are tables, posts or walls."""
        return rows[self.kinds[rows[:, KIND].astype(int), CLASS] == wanted]

    def tables(self) -> list[Table]:
        """The tables that are probable enough to be on the map."""
        found = tables_in(self.samples.all(), self.settings.tables, SAMPLES)
        walls = self.of_class(self.current.all(), WALL)
        taken = [
            (*wall[:3], self.kinds[int(wall[KIND]), HALF_X], 0.0)
            for wall in walls[walls[:, SUPPORT] > 3]
        ]
        kept = []
        for table in sorted(found, key=lambda table: (-table.probability, -table.touched)):
            if table.probability < self.settings.confidence:
                break
            # Samples of neighbouring places differ in age, so they can contradict each other.
            if not any(boxes_overlap(table.box, box) for box in taken) and (
                table.touched > 2 or self._hollow(table)
            ):
                kept.append(table)
                taken.append(table.box)
        return kept

    def _hollow(self, table: Table) -> bool:
        """Whether free space was found under it. Two legs alone feel just like a wall."""
        halves = np.array(table.box[3:])
        free, origin = self.free.window(table.pose, math.hypot(*halves))
        places = origin + CELL * (np.argwhere(free[::2, ::2])[:, ::-1] * 2 + 0.5)
        return bool((np.abs(to_local(table.pose, places)) < halves - 2 * CELL).all(axis=1).any())

    def findings(self) -> Findings:
        """The whole map."""
        tables, current, touches = self.tables(), self.current.all(), self.shapelets.all()[:, :2]
        legs = np.vstack([np.full((1, 2), np.inf), *(table.legs() for table in tables)])
        posts = self.of_class(current, POST)
        posts = posts[posts[:, SUPPORT] > 1, :2]
        posts = posts[np.linalg.norm(posts[:, None] - legs, axis=-1).min(axis=1) > 0.1]
        walls = walls_in(self.of_class(current, WALL), self.kinds, touches)
        return Findings(tables, walls, posts, touches)
