"""Fits the `raters` label noise to a corpus with three raters or more, and checks the fit.

    python scripts/fit_rater_noise.py HELSINKI_FOLDER

The noise is one rater's error against the truth, which nobody knows. So raters are taken to err
independently and alike, and no rater is part of the reference that they are judged against.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from pprint import pprint

import numpy as np
from scipy import optimize, stats
from sklearn.linear_model import LogisticRegression

from bundl_jax import console
from bundl_jax.annotation.agreement import match_events, measure_agreement, overlapping
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.labels import events_by_rater, join_events, merge_raters, seizure_spans
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError
from bundl_jax.simulation.label_noise import add_label_noise
from bundl_jax.simulation.rater_noise import LogNormal, RaterErrors, shift_scale

# Lower ones would describe the labels' resolution of a second, not the raters.
MATCHED_PERCENTILES = (50, 60, 70, 80, 90)
CUT_OFF_PERCENTILE = 99
CHECK_SEEDS = 10


def fit(recordings: Sequence[Recording]) -> RaterErrors:
    onset_s, offset_s = boundary_differences(recordings).T
    log_minutes, missed = [], []
    spurious_s: dict[bool, list[float]] = {True: [], False: []}
    unmarked_h = {True: 0.0, False: 0.0}
    for own, others in leave_one_rater_out(recordings):
        agreed = seizure_spans(merge_raters(others, "unanimous").events)
        log_minutes += [[np.log(seizure.duration_s / 60)] for seizure in agreed]
        missed += [not overlapping(seizure, own) for seizure in agreed]
        marked = join_events(others.events)
        spurious_s[bool(agreed)] += [e.duration_s for e in own if not overlapping(e, marked)]
        unmarked_h[bool(agreed)] += (others.duration_s - sum(e.duration_s for e in marked)) / 3600
    miss = LogisticRegression(C=np.inf, tol=1e-8).fit(log_minutes, missed)
    lengths_s = spurious_s[True] + spurious_s[False]
    return RaterErrors(
        onset_shift=one_raters_shift(onset_s),
        offset_shift=one_raters_shift(offset_s),
        miss_odds_at_minute=rounded(np.exp(miss.intercept_[0])),
        miss_odds_power=rounded(miss.coef_[0, 0]),
        spurious_per_h=rounded(len(spurious_s[True]) / unmarked_h[True]),
        spurious_per_h_seizure_free=rounded(len(spurious_s[False]) / unmarked_h[False]),
        spurious_length=log_normal(np.log(lengths_s).mean(), np.log(lengths_s).std(), lengths_s),
    )


def leave_one_rater_out(
    recordings: Sequence[Recording],
) -> Iterator[tuple[tuple[Event, ...], Recording]]:
    """A rater's seizures, and the recording as the other raters labelled it."""
    for recording in recordings:
        for rater, own in events_by_rater(recording).items():
            raters = tuple(other for other in recording.raters if other != rater)
            events = tuple(event for event in recording.events if event.rater != rater)
            yield seizure_spans(own), replace(recording, raters=raters, events=events)


def boundary_differences(recordings: Sequence[Recording]) -> np.ndarray:
    """Matches x (onset, offset): two raters' distance, scaled up to that of a long seizure."""
    differences = []
    for recording in recordings:
        opinions = map(seizure_spans, events_by_rater(recording).values())
        for first, second in combinations(opinions, 2):
            for one, other in match_events(first, second):
                distances_s = np.abs([one.onset_s - other.onset_s, one.offset_s - other.offset_s])
                differences.append(
                    distances_s / shift_scale((one.duration_s + other.duration_s) / 2)
                )
    return np.array(differences)


def one_raters_shift(differences_s: np.ndarray) -> LogNormal:
    """The error of which two independent ones differ as two raters' boundaries do."""
    normal = stats.norm.ppf((np.arange(300) + 0.5) / 300)
    observed = np.log(np.percentile(differences_s, MATCHED_PERCENTILES))

    def mismatch(sigma: float) -> np.ndarray:
        sizes = np.exp(sigma * normal)
        distances = np.abs(sizes[:, None] - np.concatenate([sizes, -sizes]))
        return observed - np.log(np.percentile(distances, MATCHED_PERCENTILES))

    # The median only adds a constant to the logarithms, so the search is over sigma alone.
    sigma = optimize.minimize_scalar(lambda sigma: mismatch(sigma).var(), bounds=(0.1, 4)).x
    return log_normal(mismatch(sigma).mean(), sigma, differences_s)


def log_normal(log_median: float, sigma: float, seen_s: Sequence[float] | np.ndarray) -> LogNormal:
    longest_s = np.percentile(seen_s, CUT_OFF_PERCENTILE)
    return LogNormal(rounded(np.exp(log_median)), rounded(sigma), rounded(longest_s))


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def with_simulated_raters(recording: Recording, seed: int) -> Recording:
    """The majority's seizures as the truth, marked by as many simulated raters as it had."""
    truth = merge_raters(recording, "majority").events
    copies = tuple(replace(event, rater=rater) for rater in recording.raters for event in truth)
    return add_label_noise(replace(recording, events=copies), "raters", seed)


def disagreement(recordings: Sequence[Recording]) -> dict[str, float]:
    """Figures of `bundl agreement`, averaged over the pairs of raters."""
    figures = [
        {
            "Cohen's kappa": pair.cohen_kappa,
            "share of events unmatched": sum(pair.unmatched) / sum(pair.events),
            "onset difference, median (s)": pair.onset.median_s,
            "onset difference, 90% (s)": pair.onset.p90_s,
            "offset difference, median (s)": pair.offset.median_s,
            "offset difference, 90% (s)": pair.offset.p90_s,
        }
        for pair in measure_agreement(recordings).pairs
        if pair.cohen_kappa is not None and pair.onset and pair.offset
    ]
    return {name: float(np.mean([pair[name] for pair in figures])) for name in figures[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("root", type=Path, help="a corpus with three raters or more")
    root = parser.parse_args().root
    recordings = read_corpus(root).recordings
    for recording in recordings:
        if len(recording.raters) < 3 or np.isnan(recording.duration_s):
            raise UserError(f"{recording.name} in {root} needs three raters and a known length.")
    pprint(fit(recordings))
    simulated = [
        disagreement([with_simulated_raters(recording, seed) for recording in recordings])
        for seed in range(CHECK_SEEDS)
    ]
    print(f"\n{'Between two raters':32}{'real':>8}{'noise `raters`':>16}")
    for name, real in disagreement(recordings).items():
        print(f"{name:32}{real:8.2f}{np.mean([run[name] for run in simulated]):16.2f}")


if __name__ == "__main__":
    with console.command():
        main()
