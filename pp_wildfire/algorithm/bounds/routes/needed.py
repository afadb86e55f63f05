"""What follows from the sections that a family must feed, by whichever route. Compiled."""

import numpy as np

from pp_wildfire.algorithm.bounds.routes import relax as relaxed
from pp_wildfire.algorithm.evaluate.screen import CHOICE, PARENT
from pp_wildfire.model.compiled import helper, inner
from pp_wildfire.model.grid import Bools, Ints

_UNSEEN, _APART = -2, -1


@helper
def last_shared(links: Ints, earlier: int, later: int) -> int:
    """The last choice on the routes to both, or -1. Their order is depth-first."""
    while later > earlier:
        later = links[later, relaxed.PARENT]
    return later


@inner
def take_shared_routes(links: Ints, needed: Bools, taken: Bools, out: Bools) -> bool:
    """Take what all routes to a needed section share. Returns whether any of that is new.

    If such a section has no route left, a source is put out, which ends the family.
    """
    shared = np.empty(len(needed), np.int64)
    for section in range(len(needed)):
        shared[section] = _UNSEEN
    for k in range(len(links)):
        section = links[k, relaxed.SECTION]
        if section >= 0 and needed[section] and not out[k]:
            is_first = shared[section] == _UNSEEN
            shared[section] = k if is_first else last_shared(links, shared[section], k)
    is_new = False
    for section in range(len(needed)):
        if needed[section] and shared[section] == _UNSEEN:
            is_new = out[0] = True
        elif shared[section] >= 0 and not taken[shared[section]]:
            is_new = taken[shared[section]] = True
    return is_new


@inner
def anchors_of(rows: Ints, links: Ints, needed: Bools, taken: Bools) -> tuple[Ints, Bools]:
    """By open choice: the last taken span through which its section is sure to be fed, or -1.

    The second result marks one choice of each such section.
    """
    count = len(links)
    anchor, hook = np.empty(count, np.int64), np.empty(count, np.int64)
    shared, is_first = np.empty(len(needed), np.int64), np.zeros(count, np.bool_)
    for section in range(len(needed)):
        shared[section] = _UNSEEN
    for j in range(len(rows)):
        k, up = rows[j, CHOICE], rows[j, PARENT]
        if taken[k] or rows[up, CHOICE] == k:
            continue
        hook[k] = own = up if taken[rows[up, CHOICE]] else hook[rows[up, CHOICE]]
        section = links[k, relaxed.SECTION]
        if section >= 0 and needed[section]:
            is_first[k] = shared[section] == _UNSEEN
            other = own if is_first[k] else shared[section]
            while own != other and other != _APART:
                own, other = rows[max(own, other), PARENT], min(own, other)
            shared[section] = other
    for k in range(count):
        section = links[k, relaxed.SECTION]
        anchor[k] = max(shared[section], _APART) if section >= 0 and not taken[k] else _APART
    return anchor, is_first
