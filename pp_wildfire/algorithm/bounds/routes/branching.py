"""By which question a family is halved. Where the usual one gains little, others are tried."""

from typing import NamedTuple

import numpy as np

from pp_wildfire.algorithm.bounds.routes.families import Families
from pp_wildfire.algorithm.bounds.routes.kernel import Bounded
from pp_wildfire.algorithm.bounds.routes.linearize import NONE

# A half's gain is its share of the way to the cutoff, and a question's their geometric mean.
_LEAST_GAIN, _POOR_GAIN = 0.01, 0.1  # the first is added to each half's
_CLEARLY = 2.0  # a gain says little of later ones, so another question must gain this much more
_NEW_TRIED, _APART = 4, 3  # neighbors in rank mostly lie on one route, and gain alike
_MEMORY = 0.7
_DOUBT = -1  # in place of a choice


class _Answer(NamedTuple):
    gain: float
    halves: list[Bounded]


class Brancher:
    """A question is a choice, or else what a family is in doubt of."""

    def __init__(self, families: Families) -> None:
        self._families = families
        self._gain = np.zeros(len(families.unfolded.choices.parent) + 1)  # 0 until it is tried

    def _ask(self, whole: Bounded, question: int, cutoff: float) -> _Answer:
        if question == _DOUBT:
            halves = self._families.by_doubt(whole, cutoff)
        else:
            halves = self._families.by_choice(whole, question, cutoff)
        if cutoff == np.inf:  # with no plan yet, there is nothing to measure by
            return _Answer(1.0, halves)
        first, second = (
            (min(each.bound, cutoff) - whole.bound) / (cutoff - whole.bound) + _LEAST_GAIN
            for each in halves
        )
        gain, before = (first * second) ** 0.5, self._gain[question]
        self._gain[question] = gain + _MEMORY * (before - gain) if before else gain
        return _Answer(gain, halves)

    def halves(self, whole: Bounded, cutoff: float) -> list[Bounded]:
        """Ask the usual question, the best that is known, and the likeliest that are not."""
        asked, gains = whole.questions, self._gain[whole.questions]
        usual = asked[whole.rank.argmax()] if whole.in_doubt == NONE else _DOUBT
        best, known = self._ask(whole, usual, cutoff), asked[gains.argmax()]
        if self._families.problem.options.shutoff == "sections":
            return best.halves  # what may be dead is sure to flow nowhere, so few gain much more
        others = [known] if known != usual and gains.max() > _CLEARLY * best.gain else []
        if best.gain < _POOR_GAIN:
            new = np.flatnonzero((gains == 0) & (asked != usual))
            others += list(asked[new[np.argsort(-whole.rank[new])[: _NEW_TRIED * _APART : _APART]]])
        for question in others:
            if (answer := self._ask(whole, question, cutoff)).gain > _CLEARLY * best.gain:
                best = answer._replace(gain=answer.gain / _CLEARLY)
        return best.halves
