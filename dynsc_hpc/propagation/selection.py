"""The choice of surrogate: the candidates are tried in turn, and each is enriched, until one meets the tolerance.

The choice depends on errors alone, never on a clock, so it is the same on any machine and after a restart.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from dynsc_hpc.errors import InputError
from dynsc_hpc.propagation.estimate import SurrogateScore
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.surrogates.surrogate import Surrogate, TrainingData, passed_over

_SAFETY = (
    0.25  # of the tolerance, where a richer fit is cheap: the check runs are few, and may miss the hardest samples
)
_MARGIN = 0.5  # of the tolerance: above this a richer fit is tried, since three costly check runs leave much doubt
_LEAD = 2  # three or four check runs cannot tell apart errors that are nearer than this, and State SC costs least
_MOST_ESCAPED = 0.15
_HELPS = 0.8  # a richer fit helps if it leaves no more of the error than this
_PATIENCE = 2  # costly richer fits that may fail to help


class Selection:
    """An attempt is a candidate's place in the list, and the richness of its fit. Every method is collective."""

    def __init__(self, context: JobContext, candidates: Sequence[Surrogate]) -> None:
        self._context, self._candidates = context, candidates
        self._scores: dict[tuple[int, int], SurrogateScore] = {}
        self._settled: tuple[int, int] | None = None
        self._fitted: dict[int, int] = {}
        self._assessed: tuple[int, int] | None = None

    def choose(
        self, data: TrainingData, assess: Callable[[Surrogate], SurrogateScore]
    ) -> tuple[Surrogate, SurrogateScore]:
        """The best surrogate, fitted, with its defects and estimates in the result."""
        self._data, self._assess = data, assess
        best = self._settled or self._search()
        self._fit(best)
        if self._settled is None and self._assessed != best:
            self._score(best)
        self._settled = best
        return self._candidates[best[0]], self._scores[best]

    def _search(self) -> tuple[int, int]:
        study, tried = self._context.study, list[tuple[int, int]]()
        cheap = study.model.runs_are_cheap and study.solver is None
        goal = study.accuracy.tolerance * (_SAFETY if cheap else 1.0)

        def rank(attempt: tuple[int, int]) -> tuple[bool, float]:
            """Whether it falls short, and its error."""
            score, candidate = self._scores[attempt], self._candidates[attempt[0]]
            misses_more = any(it.flags_unseen_behaviour > candidate.flags_unseen_behaviour for it in self._candidates)
            short = score.indication > goal or score.escaped > _MOST_ESCAPED or misses_more
            if candidate.always_corrected and not (cheap or short):
                return short, score.indication * (1 / _LEAD if math.isfinite(score.error) else _LEAD)
            return short, score.indication

        for sentence in passed_over(study, self._candidates):
            self._context.progress.say(sentence)
        turns = sorted(enumerate(self._candidates), key=lambda it: (it[1].always_corrected, it[1].postponed()))
        for place, candidate in turns:
            best = self._scores[min(tried, key=rank)] if tried else None
            good = any(not rank(each)[0] for each in tried)
            rival = _LEAD if not cheap else 1 / _LEAD
            if best and good and not (candidate.always_corrected and best.state_sc < rival * best.error):
                continue
            least, stalls = float("inf"), 0
            for attempt in zip(itertools.repeat(place), itertools.count()):
                if attempt not in self._scores and not (self._fit(attempt) and self._score(attempt)):
                    break
                tried.append(attempt)
                score = self._scores[attempt]
                if score.round_off:
                    return attempt
                stalls = 0 if score.indication < _HELPS * least else stalls + 1
                least = min(least, score.indication)
                safe = not rank(attempt)[0] and (cheap or score.indication <= _MARGIN * goal)
                if safe or (stalls >= _PATIENCE and not (cheap and math.isfinite(least))):
                    break
        if not tried:
            raise InputError(
                f"{study.source}: learning.library: '{study.learning.library}' cannot be fitted to this model"
                f'{self._candidates[0].obstacle}. Run the study into a new folder with library = "auto".'
            )
        return min(tried, key=rank)

    def _fit(self, attempt: tuple[int, int]) -> bool:
        place, richness = attempt
        if self._fitted.get(place) == richness:
            return True
        self._fitted.pop(place, None)
        with self._context.progress.phase("learning"):
            fit = self._candidates[place].fit
            if possible := self._context.checkpointer.interruptible("the learning", lambda: fit(self._data, richness)):
                self._fitted[place] = richness
        return possible

    def _score(self, attempt: tuple[int, int]) -> SurrogateScore:
        candidate = self._candidates[attempt[0]]
        score = self._scores[attempt] = self._assess(candidate)
        self._assessed = attempt
        self._context.progress.say(f"{candidate.name} library: an error of about {score.indication:.1e}")
        return score

    def state(self) -> dict[str, Any]:
        return {"scores": list(self._scores.items()), "settled": self._settled}

    def restore(self, saved: SavedState) -> None:
        self._scores = {(place, richness): SurrogateScore(*score) for (place, richness), score in saved["scores"]}
        self._settled = saved["settled"] and tuple(saved["settled"])
