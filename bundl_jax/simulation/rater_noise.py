"""How one clinical expert errs: shifted boundaries, missed seizures and spurious ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bundl_jax.data.recording import Event

# Disagreement on boundaries grows with a seizure's length up to about here, and hardly beyond.
_FULL_SHIFT_LENGTH_S = 60.0
# Each end gives up at most this share of the seizure, so that a shift is never a miss.
_LARGEST_INWARD_SHARE = 0.45


@dataclass(frozen=True)
class LogNormal:
    """A length in seconds: its median, the deviation of its logarithm, and where it is cut off."""

    median_s: float
    sigma: float
    longest_s: float

    def draw(self, rng: np.random.Generator) -> float:
        return min(self.median_s * rng.lognormal(0, self.sigma), self.longest_s)


@dataclass(frozen=True)
class RaterErrors:
    """One rater's errors against the truth.

    Attributes:
        onset_shift: Its size, for a seizure of a minute or more; as often early as late.
        offset_shift: Likewise.
        miss_odds_at_minute: The odds of missing a seizure of 60 s.
        miss_odds_power: The power of the seizure's length to which those odds are proportional.
        spurious_per_h: Per hour outside seizures, in a recording with a seizure.
        spurious_per_h_seizure_free: In a recording without one.
        spurious_length: Of such an event.
    """

    onset_shift: LogNormal
    offset_shift: LogNormal
    miss_odds_at_minute: float
    miss_odds_power: float
    spurious_per_h: float
    spurious_per_h_seizure_free: float
    spurious_length: LogNormal

    def mark(self, seizure: Event, duration_s: float, rng: np.random.Generator) -> Event | None:
        """The seizure as this rater marks it, or None if they miss it."""
        log_minutes = np.log(seizure.duration_s) - np.log(60)
        if rng.logistic() < np.log(self.miss_odds_at_minute) + self.miss_odds_power * log_minutes:
            return None
        before_s, after_s = (
            max(
                rng.choice([-1, 1]) * shift.draw(rng) * shift_scale(seizure.duration_s),
                -_LARGEST_INWARD_SHARE * seizure.duration_s,
            )
            for shift in (self.onset_shift, self.offset_shift)
        )
        return Event(
            max(seizure.onset_s - before_s, 0.0), min(seizure.offset_s + after_s, duration_s)
        )

    def invent(
        self, seizures: Sequence[Event], duration_s: float, rng: np.random.Generator
    ) -> list[Event]:
        """Spurious events, each within a gap between the sorted `seizures`."""
        per_h = self.spurious_per_h if seizures else self.spurious_per_h_seizure_free
        starts_s = [0.0, *(seizure.offset_s for seizure in seizures)]
        ends_s = [*(seizure.onset_s for seizure in seizures), duration_s]
        events = []
        for start_s, end_s in zip(starts_s, ends_s, strict=True):
            gap_s = max(end_s - start_s, 0.0)
            for _ in range(rng.poisson(per_h * gap_s / 3600)):
                # At most half of the gap, so that it stays an event of its own.
                length_s = min(self.spurious_length.draw(rng), gap_s / 2)
                onset_s = start_s + rng.uniform(0, gap_s - length_s)
                events.append(Event(onset_s, onset_s + length_s))
        return events


def shift_scale(length_s: float) -> float:
    """The share of the full boundary shift that a seizure of this length gets."""
    return min(1.0, length_s / _FULL_SHIFT_LENGTH_S)


# Fitted by scripts/fit_rater_noise.py to the labels that three clinical experts gave 79 infants:
# Stevenson et al. 2019, Scientific Data 6:190039, CC-BY 4.0.
HELSINKI_EXPERT = RaterErrors(
    onset_shift=LogNormal(median_s=2.67, sigma=1.77, longest_s=156.0),
    offset_shift=LogNormal(median_s=1.4, sigma=2.11, longest_s=102.0),
    miss_odds_at_minute=0.135,
    miss_odds_power=-0.909,
    spurious_per_h=0.953,
    spurious_per_h_seizure_free=0.443,
    spurious_length=LogNormal(median_s=29.6, sigma=0.847, longest_s=296.0),
)
