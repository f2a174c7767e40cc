"""Writing small EDF, EDF+ and BDF files for tests."""

from pathlib import Path

import edfio
import numpy as np

from bundl_jax.data.montages import ELECTRODES


def write_edf(
    path,
    signals=None,
    *,
    labels=ELECTRODES,
    sfreq=256,
    duration_s=10,
    unit="uV",
    annotations=None,
    start=None,
    record_s=None,
    seed=0,
):
    """Writes `signals` (a row per label, in `unit`), or seeded noise of 20 units; returns the path.

    `sfreq` and `unit` are one value, or one per label. `annotations` are `(onset_s, duration_s,
    text)` and make the file EDF+. `start` is a datetime. A path ending in `.bdf` gives BDF.
    """
    path = Path(path)
    sfreqs = np.broadcast_to(sfreq, len(labels)).tolist()
    units = np.broadcast_to(unit, len(labels)).tolist()
    if signals is None:
        rng = np.random.default_rng(seed)
        signals = [rng.normal(0, 20, round(duration_s * rate)) for rate in sfreqs]
    is_bdf = path.suffix.lower() == ".bdf"
    file_type, signal_type = (
        (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    )
    file = file_type(
        [
            signal_type(np.asarray(row, float), rate, label=label, physical_dimension=row_unit)
            for row, rate, label, row_unit in zip(signals, sfreqs, labels, units, strict=True)
        ],
        recording=edfio.Recording(startdate=start.date()) if start else None,
        starttime=start.time() if start else None,
        data_record_duration=record_s,
        annotations=annotations and [edfio.EdfAnnotation(*entry) for entry in annotations],
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    file.write(path)
    return path


def write_annotation_file(path, annotations, start=None):
    """An EDF+ file without signals."""
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=start.date()) if start else None,
        starttime=start.time() if start else None,
        annotations=[edfio.EdfAnnotation(*entry) for entry in annotations],
    ).write(path)
