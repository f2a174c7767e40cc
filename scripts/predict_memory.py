"""Peak memory of `bundl predict` on a long 19-channel, 256 Hz EDF, with a localizing DeepSOZ.

    python scripts/predict_memory.py [--hours 24] [--out DIR]

The signal is noise and the weights are random, which memory does not depend on. A day needs
2.2 GB of temporary disk.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import jax
import numpy as np

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.inference import SavedModel
from bundl_jax.models import Architecture

SFREQ = 256
_RECORD_COUNT_FIELD = slice(236, 244)


def write_noise(path: Path, minutes: int) -> None:
    """Minute by minute, because edfio would hold the whole recording in memory."""
    rng = np.random.default_rng(0)
    signals = [
        edfio.EdfSignal(
            np.zeros(SFREQ), SFREQ, label=name, physical_dimension="uV", physical_range=(-500, 500)
        )
        for name in ELECTRODES
    ]
    one_second = edfio.Edf(signals, data_record_duration=1)
    header = bytearray(one_second.to_bytes()[: one_second.bytes_in_header_record])
    header[_RECORD_COUNT_FIELD] = f"{60 * minutes:<8}".encode()
    with path.open("wb") as file:
        file.write(header)
        for _ in range(minutes):
            file.write(rng.integers(-2000, 2000, 60 * SFREQ * len(ELECTRODES), "<i2").data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--out", type=Path, help="keep the command's results in this folder")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model, recording = folder / "model", folder / "noise.edf"
        write_noise(recording, round(args.hours * 60))
        architecture = Architecture("deepsoz", ELECTRODES, localize=True)
        SavedModel(architecture, architecture.init(jax.random.key(0)), Preprocessing()).save(model)
        command = ["predict", model, recording, "--out", args.out or folder]
        subprocess.run([sys.executable, "-m", "bundl_jax.cli.main", *command], check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{args.hours:g} h: peak resident memory {peak_bytes / 1e9:.2f} GB, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU"
    )


if __name__ == "__main__":
    main()
