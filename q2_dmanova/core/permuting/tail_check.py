"""Measure the saddlepoints that are in doubt, within one budget of work for a whole run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from q2_dmanova.core.p_value import PValue
from q2_dmanova.core.permuting.splitting import DEEPEST, Splitting
from q2_dmanova.core.permuting.walks import Walk

WORTH_CHECKING = math.log(1.2)
"""A saddlepoint that cannot be off by this much is left alone."""
SMALLEST_CHECKED = math.log(1e-6)
"""`auto` leaves alone a p-value that is below this even at the worst."""

_TOLERANCE = math.log(1.15)
_THOROUGH_ERROR, _WANTED_ERROR, _CONFIRMING_ERROR = 0.04, 0.08, 0.17
_ROUGH_ERROR, _USELESS_ERROR = 0.33, 0.7
_MOST_RUNS, _THOROUGH_RUNS = 6, 30
_WEAK = 0.04
"""A component with less than this share of a combined p-value's evidence is left alone."""


class TailCheck:
    """The measuring of one tail, a run at a time. `p` is the best value so far."""

    def __init__(self, computed: PValue, walk: Walk, seed: int) -> None:
        self._computed = self.p = computed
        self._splitting, self._error = Splitting(walk, seed), math.inf
        self.settled = False

    @property
    def runs(self) -> int:
        return self._splitting.runs

    @property
    def work(self) -> float:
        return self._splitting.work(self.p.log)

    def run(self) -> None:
        """Keep the saddlepoint if the draws bear it out, and else take their estimate."""
        computed, splitting = self._computed, self._splitting
        splitting.run(max(2 * computed.log - 15, DEEPEST))
        if math.isnan(splitting.log_p):
            self.settled = True
            return
        log_p = max(splitting.log_p, computed.log_smallest)
        error = self._error = splitting.relative_error
        gap = abs(log_p - computed.log)
        confirmed = gap <= _TOLERANCE and error <= _CONFIRMING_ERROR
        self.settled = confirmed or error <= _WANTED_ERROR or self.runs >= _MOST_RUNS
        if error > _USELESS_ERROR or (error > _ROUGH_ERROR and gap <= 2.5 * error):
            self.p = computed  # so rough an estimate neither confirms nor betters it
        elif gap <= max(_TOLERANCE, error):
            self.p = replace(computed, draws=splitting.draws, doubt=0.0)
        else:
            interval = math.exp(log_p - 1.96 * error), min(math.exp(log_p + 1.96 * error), 1.0)
            self.p = PValue(log_p, "multilevel", computed.log_smallest, splitting.draws, interval)

    def thorough(self) -> PValue:
        """Run until the estimate is precise, however long that takes."""
        self.run()
        while _THOROUGH_ERROR < self._error < math.inf and self.runs < _THOROUGH_RUNS:
            self.run()
        return self.p


def work_budget(samples: int, doubtful: int) -> float:
    """Return what a run may spend on so many doubtful tails, in about nanoseconds of one core.

    Each tail gets about two first runs, and there are a few over for the one that needs them. A
    run's work grows in step with the samples. Past a second, the user would be kept waiting.
    """
    return min((3e7 + 1.5e7 * doubtful) * (1 + samples / 600), 1e9)


def check_tails(
    terms: Sequence[Sequence[PValue]], importance: Sequence[float], samples: int
) -> list[list[PValue]]:
    """Spend the budget on the components of these terms, and return them all as they then are.

    Every check gets a first run before any gets a second. Among equals, the next is the one
    that removes the most doubt for its work. A run's draws do not depend on the budget.
    """
    waiting = [
        (components, weight)
        for components, weight in zip(terms, importance, strict=True)
        if weight and any(p.check for p in components)
    ]
    left = work_budget(samples, sum(bool(p.check) for components, _ in waiting for p in components))
    while True:
        offers = [
            (-p.check.runs, weight * share * min(p.doubt, 2) / p.check.work, p.check)
            for components, weight in waiting
            for p, share in zip(components, evidence_shares(_best(components)), strict=True)
            if p.check and not p.check.settled and share >= _WEAK and p.check.work <= left
        ]
        if not offers:
            return [_best(components) for components in terms]
        check = max(offers, key=lambda offer: (offer[0], round(math.log(offer[1]), 6)))[2]
        left -= check.work
        check.run()


def evidence_shares(components: Sequence[PValue]) -> list[float]:
    """Return each component's part in a Cauchy combination, which in the tail adds up 1 / p."""
    return [float(share) for share in softmax(-np.array([p.log for p in components]))]


def _best(components: Sequence[PValue]) -> list[PValue]:
    return [p.check.p if p.check else p for p in components]
