"""Small sweeps through the Python API, which all share one compiled step."""

import edfio
import numpy as np

import bundl_jax
from bundl_jax.data.montages import ELECTRODES

SFREQ = 100
SEIZURE = (10, 22)


def microvolts(seed, duration_s=40, seizure=SEIZURE):
    """Noise, with a 5 Hz rhythm during the seizure."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(duration_s * SFREQ) / SFREQ
    rhythm = np.sin(2 * np.pi * 5 * time_s) * ((seizure[0] <= time_s) & (time_s < seizure[1]))
    return rng.normal(0, 15, (19, len(time_s))) + rng.normal(0, 60, (19, 1)) * rhythm


def write_edf(path, samples):
    rows = zip(samples, ELECTRODES, strict=True)
    signals = [edfio.EdfSignal(row, SFREQ, label=n, physical_dimension="uV") for row, n in rows]
    edfio.Edf(signals).write(path)


def lab(prefix="P", first_seed=0, subjects=4):
    return [
        bundl_jax.recording(
            microvolts(first_seed + number),
            sfreq=SFREQ,
            channels=ELECTRODES,
            subject=f"{prefix}{number}",
            seizures=[SEIZURE],
            name=f"{prefix}{number}-night",
        )
        for number in range(subjects)
    ]


def tiny_config(**fields):
    """`train__epochs=3` sets `train.epochs`."""
    config = bundl_jax.get_config("folder", "quick")
    small = {
        "grid.model": "tiny",
        "grid.method": "cel",
        "grid.learning_rate": 0.05,
        "preprocessing.montage": "average",
        "cv.folds": 2,
        "train.pretrain_epochs": 0,
        "train.epochs": 2,
        "runtime.tensorboard": False,
    }
    given = {name.replace("__", "."): value for name, value in fields.items()}
    config.update_from_flattened_dict(small | given)
    return config
