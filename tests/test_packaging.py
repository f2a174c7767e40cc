import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_an_installed_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for package in ("bundl_jax", "experiments"):
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pyc*"))
    expected = {path.relative_to(source) for path in source.rglob("*") if path.is_file()}
    for name in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--quiet")
    subprocess.check_call([sys.executable, "-m", "pip", "install", *offline, "-t", site, source])
    assert [path for path in expected if not (site / path).exists()] == []

    def run(*command):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert "inspect" in run(site / "bin" / "bundl", "--help")
    sweep = ("--config=configs/simulated.py:quick", "--config.grid.method=cel", "--dry_run")
    assert "runs/simulated_quick" in run(sys.executable, "-m", "experiments.run", *sweep)
