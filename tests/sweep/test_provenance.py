"""No result outlives a change to what it came from."""

import json
import logging
import shutil
from dataclasses import replace

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import bundl_jax
from bundl_jax import Event, UserError
from bundl_jax.models import MODELS
from bundl_jax.sweep import cross_validation
from bundl_jax.sweep.audit import choose_cell, labelled_recordings, out_of_fold_predictions
from bundl_jax.workdir import Workdir
from tests.support.sweeps import SEIZURE, SFREQ, lab, microvolts, tiny_config, write_edf
from tests.support.tiny import Tiny

pytestmark = pytest.mark.usefixtures("tiny_model", "no_report")

NEW_COLUMNS = ["band_power_auroc", "best_window_error"]


def run(home, root="eeg", **fields):
    config = tiny_config(data__root=home / root, **{"train__epochs": 10, **fields})
    return bundl_jax.cross_validate(None, config, home / "run")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("provenance")
    (home / "eeg").mkdir()
    rows = ["file,subject,onset_s,offset_s"]
    for number in range(4):
        write_edf(home / "eeg" / f"night{number}.edf", microvolts(number))
        rows.append(f"night{number}.edf,P{number},{SEIZURE[0]},{SEIZURE[1]}")
    (home / "eeg" / "seizures.csv").write_text("\n".join(rows))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MODELS, "tiny", Tiny)
        patch.setattr(cross_validation, "build_report", lambda workdir: workdir.report)
        return home, run(home)


@pytest.fixture
def home(finished, tmp_path):
    """The corpus and its finished workdir, both at a new path."""
    return shutil.copytree(finished[0], tmp_path / "copy")


def as_version_1(workdir):
    (workdir / "inputs.json").unlink()
    for path in [workdir / "config.json", *workdir.glob("[se]*/**/repeat*.json")]:
        content = json.loads(path.read_text())
        for name in ("began_as_version", "provenance", *NEW_COLUMNS):
            content.pop(name, None)
        path.write_text(json.dumps(content | {"format_version": 1}))


def test_a_moved_corpus_resumes_and_repeats_may_grow(home, finished, caplog):
    with caplog.at_level(logging.INFO, "bundl_jax"):
        assert run(home).equals(finished[1]) and "Nothing left to do" in caplog.text
    grown = run(home, cv__repeats=2)
    assert len(grown) == 4 and grown[:2].equals(finished[1])
    with pytest.raises(UserError, match=r"cv\.repeats was 2 and is now 1"):
        run(home)


def test_deleted_lanes_do_not_free_the_settings(home, finished, caplog):
    shutil.rmtree(home / "run" / "lanes")
    with pytest.raises(UserError, match=r"train\.epochs was 10 and is now 20"):
        run(home, train__epochs=20)
    (home / "run" / finished[1]["predictions_path"][0]).write_text("of the deleted lane")
    with caplog.at_level(logging.INFO, "bundl_jax"):
        assert run(home).equals(finished[1]) and "Nothing left to do" not in caplog.text
    assert (home / "run" / finished[1]["predictions_path"][0]).read_bytes()[:2] == b"PK"


def test_a_result_knows_its_own_settings(home):
    path = home / "run" / "config.json"
    path.write_text(path.read_text().replace('"epochs": 10', '"epochs": 20'))
    with pytest.raises(UserError, match=r"fold0.* came from other settings: train\.epochs was 10"):
        run(home, train__epochs=20)


@pytest.mark.parametrize("version", [1, 2])
def test_replaced_signals_are_refused(home, version):
    if version == 1:
        as_version_1(home / "run")
    write_edf(home / "eeg" / "night2.edf", np.random.default_rng(0).normal(0, 30, (19, 40 * SFREQ)))
    with pytest.raises(UserError, match=r"signals of night2\S* have changed"):
        run(home)
    if version == 2:
        workdir = Workdir(home / "run")
        cell = choose_cell(workdir)
        predictions = out_of_fold_predictions(workdir, cell)
        with pytest.raises(UserError, match="changed since the run, first at night2"):
            labelled_recordings(cell, predictions, home / "eeg", workdir)


@pytest.mark.parametrize("version", [1, 2])
def test_raters_who_change_the_majority_are_refused(tmp_path, version):
    marked = [replace(r, events=(Event(*SEIZURE, rater="A"),), raters=("A",)) for r in lab()]
    bundl_jax.cross_validate(marked, tiny_config(), tmp_path)
    if version == 1:
        as_version_1(tmp_path)
    marked[1] = replace(marked[1], raters=("A", "B", "C"))
    with pytest.raises(UserError, match=r"labels .*P1-night"):
        bundl_jax.cross_validate(marked, tiny_config(), tmp_path)


def test_a_version_1_workdir_gains_the_new_columns_and_remembers_its_version(home, finished):
    as_version_1(home / "run")
    models = {path: path.stat().st_mtime_ns for path in home.glob("run/models/*/*/model.json")}
    pd.testing.assert_frame_equal(run(home), finished[1])
    assert len(models) == 2 and all(p.stat().st_mtime_ns == time for p, time in models.items())
    run(home)
    assert json.loads((home / "run" / "config.json").read_text())["began_as_version"] == 1


@pytest.mark.parametrize("version", [1, 2])
def test_an_external_corpus_is_scored_again_when_its_signals_change(home, version):
    other = shutil.copytree(home / "eeg", home / "other")
    external = {"external__dataset": "folder", "external__root": other}
    run(home, **external)
    before = pd.read_csv(home / "run" / "external_results.csv")
    if version == 1:
        as_version_1(home / "run")
    for number in range(4):
        write_edf(other / f"night{number}.edf", microvolts(number, seizure=(25, 37)))
    run(home, **external)
    after = pd.read_csv(home / "run" / "external_results.csv")
    columns = ["auroc", "band_power_auroc"]
    assert before[columns].min(axis=None) > 0.9 > 0.5 > after[columns].max(axis=None)


def network(width=3, rate=0.1, activation=nn.relu):
    class Mine(nn.Module):
        @nn.compact
        def __call__(self, signals, train):
            x = activation(nn.Dense(width)(jnp.log(signals.var(-1) + 1e-3)))
            return nn.Dense(1)(nn.Dropout(rate, deterministic=not train)(x))

    return Mine


def test_an_edited_network_is_refused_and_the_same_code_is_not(tmp_path):
    def run_with(**edit):
        bundl_jax.register_model("tiny", network(**edit))
        return bundl_jax.cross_validate(lab(), tiny_config(), tmp_path)

    first = run_with()
    for edit in ({"width": 4}, {"rate": 0.2}, {"activation": nn.tanh}):
        with pytest.raises(UserError, match="layers of the network tiny have changed"):
            run_with(**edit)
    assert run_with().equals(first)
