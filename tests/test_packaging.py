import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bundl_jax
from tests.support.sweeps import microvolts, write_edf

ROOT = Path(__file__).parents[1]
DRY_RUN = ("--config=configs/simulated.py:quick", "--config.grid.method=cel", "--dry_run")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Where a wheel of this checkout is installed."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for package in ("bundl_jax", "experiments"):
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pyc*"))
    expected = {path.relative_to(source) for path in source.rglob("*") if path.is_file()}
    for name in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--quiet")
    subprocess.check_call([sys.executable, "-m", "pip", "install", *offline, "-t", site, source])
    assert [path for path in expected if not (site / path).exists()] == []
    return site


def run(folder, site, *command):
    environment = {**os.environ, "PYTHONPATH": f"{folder}{os.pathsep}{site}"}
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def test_the_commands_run_outside_the_checkout(tmp_path, site):
    assert "inspect" in run(tmp_path, site, site / "bin" / "bundl", "--help")
    version = run(tmp_path, site, site / "bin" / "bundl", "--version")
    assert version == f"bundl-jax {bundl_jax.__version__}\n"
    assert (site / f"bundl_jax-{bundl_jax.__version__}.dist-info").is_dir()
    plan = run(tmp_path, site, sys.executable, "-m", "experiments.run", *DRY_RUN)
    assert "runs/simulated_quick" in plan


def test_the_api_page_runs_in_a_project_with_its_own_experiments_package(tmp_path, site):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments" / "__init__.py").write_text("raise SystemExit('The wrong package.')")
    (tmp_path / "eeg").mkdir()
    for number in (1, 2, 3):
        write_edf(tmp_path / "eeg" / f"P{number}.edf", microvolts(number))
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.S)
    checks = f"""
assert bundl_jax.__file__.startswith({str(site)!r})
assert len(results) == 3 and results["auroc"].min() > 0.9
assert detection.probability[11:21].mean() > detection.probability[23:].mean()
assert targets[2] < 0.5 < targets[5]

from bundl_jax.cli.main import main
main(["audit", "runs/lab", "--out", "audit"])
main(["train", *{DRY_RUN}, "--config.grid.model=log_power"])
"""
    (tmp_path / "example.py").write_text("\n".join([*examples, checks]))
    printed = run(tmp_path, site, sys.executable, "example.py")
    assert "Seizure from" in printed and "Doubts in 3 recordings" in printed
    assert "runs/simulated_quick" in printed
