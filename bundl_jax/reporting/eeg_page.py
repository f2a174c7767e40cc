"""A page of EEG in a figure, laid out and filtered as the review page first shows it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import SubFigure

from bundl_jax.data.display import Display
from bundl_jax.data.display_settings import HIGH_HZ, LOW_HZ, clinical_filter, mains_hz
from bundl_jax.data.recording import Event
from bundl_jax.reporting.canvas import INK, MUTED, RULE

_ROW_IN, _MAX_ROWS_IN, _MIN_ROWS_IN = 0.24, 9.0, 2.0
_HEAD_IN, _FOOT_IN = 0.5, 0.4
_CHAIN_GAP_ROWS = 0.4
# What the filters need to settle.
_RUN_UP_S = 5.0
_ROWS_UV = [n * 10.0**power for power in range(-3, 7) for n in (1, 1.5, 2, 3, 5, 7)]
_COLOURS = {"left": "#1a4c96", "right": "#a12a2f", "": INK, "ecg": "#1b7355"}
_DETECTED = "#d55e00"


def page_height_in(display: Display) -> float:
    n_rows = sum(map(len, display.first_montage)) + len(display.ecg)
    return float(np.clip(n_rows * _ROW_IN, _MIN_ROWS_IN, _MAX_ROWS_IN)) + _HEAD_IN + _FOOT_IN


def draw_eeg_page(
    figure: SubFigure,
    display: Display,
    page_s: tuple[float, float],
    events: Sequence[Event],
    heading: str,
) -> None:
    """Fills a figure of `page_height_in`. The `events` are shaded."""
    sfreq, (from_s, to_s) = display.sfreq, page_s
    first, start = (round(max(time_s, 0) * sfreq) for time_s in (from_s - _RUN_UP_S, from_s))
    stop = min(round(to_s * sfreq), display.n_samples)
    samples, _ = display.read(first, stop)
    eeg, ecg = display.first_traces(samples), samples[len(display.rows) :]
    notch_hz = mains_hz(eeg, sfreq)
    traces = clinical_filter(np.vstack([eeg, ecg]), sfreq, notch_hz)[:, start - first :]
    # By the larger channels, since those of a focal seizure would otherwise run into each other.
    swing_uv = np.quantile(np.quantile(np.abs(traces[: len(eeg)]), 0.95, axis=1), 0.8)
    row_uv = next((uv for uv in _ROWS_UV if uv >= 1.3 * swing_uv), _ROWS_UV[-1])
    traces[: len(eeg)] /= row_uv
    traces[len(eeg) :] /= np.abs(traces[len(eeg) :]).max(axis=1, keepdims=True).clip(min=1)

    chains = [[(trace.label, trace.side) for trace in chain] for chain in display.first_montage]
    chains.append([(lead.channels[0], "ecg") for lead in display.ecg])
    labels, sides = zip(*(row for chain in chains for row in chain), strict=True)
    gaps = [_CHAIN_GAP_ROWS * number for number, chain in enumerate(chains) for _ in chain]
    baselines = np.arange(len(labels)) + gaps

    height_in = page_height_in(display)
    ax = figure.add_axes((0.08, _FOOT_IN / height_in, 0.9, 1 - (_HEAD_IN + _FOOT_IN) / height_in))
    for event in events:
        if event.onset_s < to_s and event.offset_s > from_s:
            ax.axvspan(event.onset_s, event.offset_s, color=_DETECTED, alpha=0.05, lw=0)
            ax.axvspan(event.onset_s, event.offset_s, 0.99, 1, color=_DETECTED, lw=0)
    for trace, baseline, side in zip(traces, baselines, sides, strict=True):
        ax.plot(np.arange(start, stop) / sfreq, baseline + trace, color=_COLOURS[side], lw=0.5)
    ticks_s = np.arange(from_s, to_s + 0.5).tolist()
    ax.set_xticks(ticks_s, [hms(time_s) for time_s in ticks_s])
    names = [printable(label.removeprefix("EEG "))[:12] for label in labels]
    ax.set_yticks(baselines, names, fontsize=min(7.5, 60 * _MAX_ROWS_IN / len(labels)))
    # The axis runs downwards, which puts negative up.
    ax.set(xlim=page_s, ylim=(baselines[-1] + 1.2, -1.4))
    ax.grid(axis="x", color=RULE)

    notch = f", notch {notch_hz} Hz" if notch_hz else ""
    settings = (
        f"{next(iter(display.montages))}, {LOW_HZ:g}-{min(HIGH_HZ, sfreq / 2):.0f} Hz{notch}, "
        f"{row_uv:g} µV between rows, negative up"
    )
    y = 1 - (_HEAD_IN - 0.1) / height_in
    figure.text(0.08, y, f"▼ {heading}")
    figure.text(0.98, y, settings, color=MUTED, ha="right", fontsize=7.5)


def hms(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else "\ufffd" for c in text)
