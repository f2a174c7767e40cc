"""Choosing the montage that a corpus's files open in."""

from collections.abc import Iterable

from bundl_jax.data.montages import AS_RECORDED, ELECTRODES, MONTAGES, split_label, suggest_montage
from bundl_jax.data.recording import Recording, SignalSource
from bundl_jax.errors import UserError


def choose_montage(recordings: Iterable[Recording], interpolate: bool = False) -> str:
    """The scalp montage that most files open in, or `as_recorded_N` if they are no scalp EEG.

    Among equals, and where none opens, it is the first: opening them then says what they lack.
    """
    with_signals = [recording for recording in recordings if recording.source is not None]
    sources = [recording.source for recording in with_signals if recording.source is not None]
    counts = {}
    for montage in MONTAGES:
        counts[montage] = sum(opens(source, montage, interpolate) for source in sources)
        if counts[montage] == len(sources):
            break
    best = max(counts, key=counts.__getitem__)
    if counts[best] or not sources or any(map(_may_be_scalp, sources)):
        return best
    return suggest_montage(with_signals)


def opens(source: SignalSource, montage: str, interpolate: bool = False) -> bool:
    try:
        source.open(montage, interpolate)
    except UserError:
        return False
    return True


def _may_be_scalp(source: SignalSource) -> bool:
    """Depth electrodes have contacts such as C3 too, but not half of the 10-20 names."""
    try:
        channels = source.open(AS_RECORDED).channels
    except UserError:
        return True
    named = {name for channel in channels for name in split_label(channel) or ()}
    return 2 * len(named.intersection(ELECTRODES)) > len(ELECTRODES)
