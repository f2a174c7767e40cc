import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from bundl_jax.inference import load_model

ISOLATED = ("unshare", "--map-root-user", "--net")


@pytest.mark.slow
def test_a_sweep_in_a_bucket_is_killed_and_resumed(tmp_path, tiny_model):
    if not importlib.util.find_spec("gcp_storage_emulator"):
        pytest.skip("Needs gcp-storage-emulator, of requirements-dev.txt.")
    if not shutil.which("unshare") or subprocess.call([*ISOLATED, "true"]):
        pytest.skip("Needs a network namespace of its own.")
    command = [*ISOLATED, sys.executable, "-m", "tests.support.emulated_bucket", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True, timeout=1200)

    bucket, local = tmp_path / "bucket", tmp_path / "local"
    for name in ("results.csv", "history.csv"):
        assert (bucket / name).read_bytes() == (local / name).read_bytes()
    for pattern in ("[!.]*", "lanes/*/*/*/*", "models/*/*/*"):
        found, expected = ({p.relative_to(f) for p in f.glob(pattern)} for f in (bucket, local))
        assert found == expected
    for row in pd.read_csv(bucket / "results.csv").itertuples():
        assert load_model(bucket / row.model_path).threshold == row.threshold
