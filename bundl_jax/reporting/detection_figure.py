"""The picture of one recording's detections, for any length from seconds to days."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from bundl_jax.data.display import Display
from bundl_jax.evaluation.events import smooth
from bundl_jax.inference.detection import Detection, PerSecond
from bundl_jax.reporting.canvas import INK, MUTED, WIDTH_IN, report_style
from bundl_jax.reporting.eeg_page import draw_eeg_page, hms, page_height_in, printable
from bundl_jax.reporting.quantities import counted
from bundl_jax.reporting.scalp import draw_scalp_map
from bundl_jax.storage import atomic_path

MAX_SCALP_MAPS = 6

# About one bin for every two pixels.
_MAX_BINS = 720
_DPI = 150
# The page of EEG, and how much of it comes before an onset that is near.
_PAGE_S, _LEAD_S = 12, 2
_TRACES_IN, _MAPS_IN = 4.0, 2.1
_SEIZURE, _PROBABILITY, _UNCERTAINTY = "#d55e00", "#0072b2", "#7b3294"
# The unit of the time axis: its name, its seconds, and the longest recording that uses it.
_UNITS = (("s", 1, 300), ("min", 60, 3 * 3600), ("h", 3600, np.inf))


def save_detection_figure(path: Path, detection: Detection, display: Display | None = None) -> None:
    """With the recording's `display`, it shows a page of EEG at the strongest detection."""
    page_s = strongest_page(detection) if display else None
    parts: list[tuple[float, Callable[[SubFigure], None]]] = [
        (_TRACES_IN, lambda part: _draw_traces(part, detection, page_s))
    ]
    if display and page_s:
        heading = _page_heading(detection, *page_s)
        parts.append(
            (
                page_height_in(display),
                lambda part: draw_eeg_page(part, display, page_s, detection.events, heading),
            )
        )
    if detection.onset_channels:
        parts.append((_MAPS_IN, lambda part: _draw_onset_maps(part, detection)))
    heights_in = [height_in for height_in, _ in parts]
    with report_style(), atomic_path(path) as partial:
        figure = Figure(figsize=(WIDTH_IN, sum(heights_in)))
        rows = figure.add_gridspec(len(parts), height_ratios=heights_in)
        for row, (_, draw) in enumerate(parts):
            draw(figure.add_subfigure(rows[row]))
        figure.savefig(partial, dpi=_DPI)


def strongest_page(detection: Detection) -> tuple[float, float]:
    """The page around the likeliest seconds of any event, or of the recording if there is none."""
    strength = smooth(np.nan_to_num(detection.probability), _PAGE_S, 1.0)
    middles_s = detection.time_s + 0.5
    inside = np.zeros(len(strength), bool)
    for event in detection.events:
        inside[int(event.onset_s) : math.ceil(event.offset_s)] = True
    # Of moments that are equally strong, the first is nearest to an onset.
    peak_s = middles_s[np.argmax(strength.round(3) + 2 * inside)]
    from_s = peak_s - _PAGE_S / 2
    for event in detection.events:
        if from_s - _LEAD_S <= event.onset_s <= peak_s:
            from_s = min(from_s, event.onset_s - _LEAD_S)
    from_s = max(0, min(math.floor(from_s), math.ceil(detection.duration_s - _PAGE_S)))
    return from_s, min(from_s + _PAGE_S, detection.duration_s)


def _page_heading(detection: Detection, from_s: float, to_s: float) -> str:
    shown = [e for e in detection.events if e.onset_s < to_s and e.offset_s > from_s]
    if not shown:
        return "EEG where the probability is highest; no seizure was detected"
    spans = " and ".join(f"{hms(e.onset_s)} to {hms(e.offset_s)}" for e in shown[:2])
    return f"EEG at the strongest detection, {spans}"


def _draw_traces(
    figure: SubFigure, detection: Detection, page_s: tuple[float, float] | None
) -> None:
    margins = {"left": 0.08, "right": 0.98, "top": 0.84, "bottom": 0.11, "hspace": 0.14}
    strip, upper, lower = figure.subplots(
        3, sharex=True, height_ratios=[1, 9, 4.5], gridspec_kw=margins
    )
    unit, unit_s = next((name, s) for name, s, limit in _UNITS if detection.duration_s <= limit)
    spans = [(event.onset_s / unit_s, event.duration_s / unit_s) for event in detection.events]
    # The outline keeps an event visible when it is narrower than a pixel.
    strip.broken_barh(spans, (0, 1), color=_SEIZURE, linewidth=0.8)
    strip.set(ylim=(0, 1), yticks=[0.5], yticklabels=["Seizures"], facecolor="#f4f6f8")
    strip.spines[:].set_visible(False)
    if page_s:
        middle = sum(page_s) / 2 / unit_s
        strip.plot(middle, 0.5, "v", color=INK, markeredgecolor="white", ms=9, clip_on=False)

    _draw_trace(upper, detection.probability, unit_s, _PROBABILITY, "Probability")
    _draw_trace(lower, detection.uncertainty, unit_s, _UNCERTAINTY, "Uncertainty (bits)")
    if detection.smoothing_s > 1:
        scored = detection.probability[np.isfinite(detection.probability)]
        edges_s, highest, _ = _bins(smooth(scored, detection.smoothing_s, 1.0))
        label = f"Smoothed over {detection.smoothing_s:g} s"
        upper.stairs(highest, edges_s / unit_s, baseline=None, color=INK, lw=0.8, label=label)
    label = f"Threshold {detection.threshold:.3g}"
    upper.axhline(detection.threshold, color=_SEIZURE, linestyle="--", lw=0.9, label=label)
    handles, labels = upper.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="lower right", bbox_to_anchor=(0.985, 0.84), ncols=4, frameon=False
    )

    since = f"{detection.start:%Y-%m-%d %H:%M:%S}" if detection.start else "the start"
    lower.set(xlim=(0, detection.duration_s / unit_s), xlabel=f"Time from {since} ({unit})")
    lower.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 3, 5, 6, 10], integer=True))
    figure.text(0.08, 0.94, printable(Path(detection.name).name), fontsize=11, fontweight="bold")
    figure.text(0.08, 0.872, summary(detection), color=MUTED)


def summary(detection: Detection) -> str:
    """Such as `2 seizures (0:01:10) in 1:00:00`."""
    total = hms(sum(event.duration_s for event in detection.events))
    found = f"{counted(len(detection.events), 'seizure')} ({total})"
    return f"{found if detection.events else 'No seizure'} in {hms(detection.duration_s)}"


def _bins(values: PerSecond) -> tuple[Float[np.ndarray, "..."], ...]:
    """The edges in seconds of at most `_MAX_BINS` bins, and each one's highest and mean value."""
    values = values[np.isfinite(values)]  # Only the last seconds can be unscored.
    starts = np.arange(0, len(values), -(-len(values) // _MAX_BINS))
    edges_s = np.append(starts, len(values))
    means = np.add.reduceat(values, starts) / np.diff(edges_s)
    return edges_s, np.maximum.reduceat(values, starts), means


def _draw_trace(ax: Axes, values: PerSecond, unit_s: float, colour: str, label: str) -> None:
    """A mean alone would hide a short seizure in a long recording, so the peaks are shaded."""
    edges_s, highest, means = _bins(values)
    is_binned = edges_s[1] > 1
    peaks = f"Highest in {edges_s[1]} s" if is_binned else None
    line = "Mean" if is_binned else "Each second"
    ax.stairs(highest, edges_s / unit_s, fill=True, color=colour, alpha=0.3, label=peaks)
    ax.stairs(means, edges_s / unit_s, baseline=None, color=colour, lw=1.0, label=line)
    ax.set(ylim=(-0.02, 1.02), yticks=[0, 0.5, 1], ylabel=label)
    ax.grid(axis="x")


def _draw_onset_maps(figure: SubFigure, detection: Detection) -> None:
    assert detection.onset_maps is not None and detection.onset_channels
    events = detection.events
    by_length = sorted(range(len(events)), key=lambda index: -events[index].duration_s)
    shown = sorted(by_length[:MAX_SCALP_MAPS])
    which = f"the {len(shown)} longest seizures" if len(shown) < len(events) else "each seizure"
    figure.text(0.08, 0.92, f"Onset probability of {which}; the top channel is ringed", color=MUTED)
    margins = {"left": 0.06, "right": 0.98, "top": 0.72, "bottom": 0.03}
    axes = figure.subplots(1, MAX_SCALP_MAPS, gridspec_kw=margins)
    for ax in axes[len(shown) :]:
        ax.remove()
    for ax, index in zip(axes, shown, strict=False):
        event, values = events[index], detection.onset_maps[index]
        top = detection.onset_channels[index]
        draw_scalp_map(ax, detection.channels, values, marked=[top])
        when = f"{hms(event.onset_s)} to {hms(event.offset_s)}"
        ax.set_title(f"{when}\n{top}: {values.max():.2f}", loc="center")
