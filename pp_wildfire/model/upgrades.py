"""What each line's failures cost in one setting, and what upgrades can do about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_wildfire.model.grid import Bools, Floats, Ints, pick
from pp_wildfire.model.radial import Tree

MOST_FUSES = 4  # in series; each must be larger than the next, and there are only so many sizes


class FuseSite(NamedTuple):
    """New fuses lie on no loop, so which are behind which is the same in every setting."""

    position: int  # in one tree for all sites,
    end: int  # where those up to this one are behind it
    most: float  # new fuses from the source to here, given the fuses that are there already


class Package(NamedTuple):
    """Upgrades that are bought together: one device, or work on the same lines."""

    members: tuple[int, ...]  # their places in the list of upgrades
    cost: float
    rows: tuple[int, ...] = ()  # the positions in net.line whose failures it makes rarer
    remains: float = 1.0  # the share of them that is left
    guards: int = -1  # the branch that gets a protective device,
    node: int = -1  # at this end
    opens: int = -1  # the branch that gets a switch
    fuse: FuseSite = FuseSite(0, 0, np.inf)  # by default it is none
    fast_trip: bool = False  # whether its protective device has the setting


@dataclass(frozen=True)
class LineCosts:
    """One setting with nothing shed and no limit after an outage. Costs are for one event."""

    tree: Tree
    at_risk: Floats  # by position: the cost of losing it and all behind it
    guarded_far: Bools
    position_of_branch: Ints  # -1 if it is dead
    position: Ints  # by row of net.line, like the next two
    mu: Floats
    fire: Floats  # expected damage
    fixed: float  # all that no upgrade changes
    floor: float  # a bound on the whole cost without upgrades
    max_outages: int | None
    new_switches: tuple[int, ...]  # the open branches whose switch must be bought

    @cached_property
    def path_probability(self) -> Floats:
        return self.tree.along(self.tree.mu)

    @cached_property
    def linear(self) -> bool:
        """Whether the risk is Σ mu · at_risk, and stays so under any upgrades."""
        if self.max_outages is None:
            return bool(self.path_probability.max() <= 1)
        return self.max_outages == 0 or bool(self.mu.sum() <= 1)

    @cached_property
    def of_line(self) -> Floats:
        """By row: the most that ending its failures can save. If `linear`, it saves just that."""
        return self.fire + self.mu * self.at_risk[self.tree.trip[self.position]]

    @cached_property
    def _of_device(self) -> tuple[Floats, Floats]:
        """The same by position, for a device at its far end and at its near end."""
        tree = self.tree
        own = tree.failure_probability(tree.flow_mw)
        escaping = tree.behind(own - tree.mu)  # failures that trip a device further up
        spared = self.at_risk[tree.trip] - self.at_risk
        return np.maximum(escaping - own, 0) * spared, np.maximum(escaping, 0) * spared

    def fire_behind(self, packages: "Packages") -> Floats:
        """By package: the expected damage from all lines behind its protective device."""
        live, tree = self.position >= 0, self.tree
        behind = tree.behind(np.bincount(self.position[live], self.fire[live], len(tree)))
        return pick(behind, np.append(self.position_of_branch, -1)[packages.guards])

    def site(self, package: Package) -> tuple[int, bool]:
        """The position of its protective device, or -1, and whether that is at the near end."""
        if package.guards < 0 or (at := int(self.position_of_branch[package.guards])) < 0:
            return -1, False
        return at, bool(self.tree.node[self.tree.parent[at]] == package.node)

    def savings(self, packages: "Packages") -> Floats:
        """The most that each saves here. A set of them saves no more than the sum."""
        tree, (far, near) = self.tree, self._of_device
        at = np.append(self.position_of_branch, -1)[packages.guards]
        device = np.where(tree.node[tree.parent[at]] == packages.node, near[at], far[at])
        return (1 - packages.remains) * packages.total(self.of_line) + device * (at >= 0)


class Packages(list[Package]):
    """A list of packages that also has their fields as arrays. It must not be changed."""

    def __init__(self, packages: list[Package]) -> None:
        super().__init__(packages)
        self.cost, self.remains = (
            np.array([getattr(each, name) for each in self], float) for name in ("cost", "remains")
        )
        self.guards, self.node, self.opens = (
            np.array([getattr(each, name) for each in self], int)
            for name in ("guards", "node", "opens")
        )
        units: dict[object, int] = {}
        # Of the packages of one unit, at most one is bought.
        self.unit = np.array([units.setdefault(p.rows or p, len(units)) for p in self], int)
        self.rows = np.array([row for each in self for row in each.rows], int)
        self.owner = np.repeat(np.arange(len(self)), [len(each.rows) for each in self])

    def total(self, by_row: Floats) -> Floats:
        """By package: the sum over its lines."""
        return np.bincount(self.owner, by_row[self.rows], len(self))

    def fuse_room(self, placed: Sequence[Package]) -> Floats:
        """By package: how many fuses besides those placed may be on its path, itself included."""
        position, end, room = np.array([each.fuse for each in self], float).reshape(-1, 3).T
        sites = [each.fuse for each in placed if each.fuse.end]
        for site in sites:
            room -= (site.position <= position) & (position < site.end)
        for site in sites:
            left = site.most - sum(other.position <= site.position < other.end for other in sites)
            room = np.minimum(
                room, np.where((position <= site.position) & (site.position < end), left, np.inf)
            )
        return room

    def where(self, keep: Bools) -> "Packages":
        return Packages([self[k] for k in np.flatnonzero(keep)])


def can_be_graded(packages: Sequence[Package]) -> bool:
    """Whether these leave no path with more fuses in series than there are sizes for."""
    fuses = [each for each in packages if each.fuse.end]
    return bool((Packages(fuses).fuse_room(fuses) >= 0).all())
