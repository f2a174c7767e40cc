"""Runs the study of real EEG in docs/results.md, and gathers its tables into docs/results/.

    pip install ".[benchmark]"
    python scripts/run_real_eeg_study.py CHBMIT_DIR [--workdirs DIR] [PART ...]

Run it again to resume. scripts/study_tables.py turns what it gathers into the page's tables.
"""

import argparse
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bundl_jax.evaluation.calibration import calibration_metrics
from bundl_jax.evaluation.predictions import load_predictions, scored_windows
from bundl_jax.reporting.result_tables import results_frame
from bundl_jax.sweep.configs.real_eeg import PARTS
from scripts.audit_benchmark import audit_table
from scripts.run_study import store_part
from scripts.transfer import transfer_table

CONFIGS = {part: f"real_eeg.py:{part}" for part in PARTS} | {"demo": "clinical.py:quick"}
_SIMULATED = ("clinical", "demo")


def gather(part: str, workdir: Path, root: Path) -> None:
    folds = results_frame(workdir / "results.csv")
    averaged = pd.DataFrame([_mc_calibration(workdir / path) for path in folds["predictions_path"]])
    store_part("real_eeg_folds.csv", part, folds.join(averaged.add_prefix("mc_")))
    if part == "labels":
        store_part("real_eeg_audit.csv", part, audit_table(workdir))
    if part == "demo":
        store_part("real_eeg_transfer.csv", part, transfer_table(workdir, root))


def _mc_calibration(path: Path) -> dict[str, float]:
    """Of the mean over dropout samples, which is stored beside the one pass that is scored."""
    averaged = [replace(p, probability=p.mc_probability) for p in load_predictions(path)]
    return calibration_metrics(*scored_windows(averaged))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("root", type=Path, metavar="CHBMIT_DIR")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(CONFIGS)}")
    parser.add_argument("--workdirs", type=Path, default=Path("runs/real_eeg"))
    args = parser.parse_intermixed_args()
    if unknown := set(args.parts) - set(CONFIGS):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(CONFIGS)}")
    for part in args.parts or CONFIGS:
        flags = [f"--config=configs/{CONFIGS[part]}", f"--workdir={args.workdirs / part}"]
        if part not in _SIMULATED:
            flags.append(f"--config.data.root={args.root}")
        subprocess.run([sys.executable, "-m", "experiments.run", *flags], check=True)
        gather(part, args.workdirs / part, args.root)


if __name__ == "__main__":
    main()
