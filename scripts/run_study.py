"""Runs every part of configs/study.py, and gathers the tables behind docs/results.md.

    python scripts/run_study.py [--workdirs DIR]

Run it again to resume. scripts/study_tables.py turns what it gathers into the page's tables.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import pandas as pd

from bundl_jax.storage import write_text
from experiments.configs.study import PARTS

RESULTS = Path(__file__).resolve().parents[1] / "docs" / "results"
GATHERED = {
    "folds.csv": "results.csv",
    "uncertainty.csv": "tables/uncertainty.csv",
    "label_transitions.csv": "tables/label_transitions.csv",
}


def gather(workdirs: Path) -> None:
    for name, source in GATHERED.items():
        paths = {part: workdirs / part / source for part in PARTS}
        tables = {part: pd.read_csv(path) for part, path in paths.items() if path.exists()}
        table = pd.concat(tables, names=["part"]).reset_index("part").dropna(axis=1, how="all")
        table = table.drop(columns=["model_path", "predictions_path"], errors="ignore")
        write_text(RESULTS / name, table.to_csv(index=False, float_format="%.6g"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workdirs", type=Path, default=Path("runs/study"))
    args = parser.parse_args()
    for part in PARTS:
        flags = [f"--config=configs/study.py:{part}", f"--workdir={args.workdirs / part}"]
        subprocess.run([sys.executable, "-m", "experiments.run", *flags], check=True)
    gather(args.workdirs)


if __name__ == "__main__":
    main()
