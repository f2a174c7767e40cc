"""Whole sweeps, in this process."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from bundl_jax.data.datasets import DATASETS
from bundl_jax.evaluation.predictions import load_predictions
from bundl_jax.inference import load_model, predict
from experiments.run import main
from tests.support.browser import open_page
from tests.support.corpora import WRITERS
from tests.support.tiny import TINY_SWEEP

pytestmark = pytest.mark.usefixtures("tiny_model")


def run(workdir, *flags, base=TINY_SWEEP):
    main([*base, f"--workdir={workdir}", *flags])
    return pd.read_csv(workdir / "results.csv")


def refusal(capsys, workdir, *flags, base=TINY_SWEEP):
    with pytest.raises(SystemExit) as stopped:
        main([*base, f"--workdir={workdir}", *flags])
    assert stopped.value.code == 2
    return capsys.readouterr().err.partition("error: ")[2]


def on_corpus(name, root):
    return (
        f"--config=configs/{name}.py:quick",
        f"--config.data.root={root}",
        "--config.grid.model=tiny",
        "--config.grid.method=cel",
        "--config.grid.learning_rate=0.05",
        "--config.train.margin_s=2",
        "--config.train.pretrain_learning_rate=0.05",
    )


def modified(workdir):
    return {path: path.stat().st_mtime_ns for path in workdir.glob("lanes/*/*/*/final")}


def test_a_sweep_writes_what_it_promises(tmp_path, capsys):
    results = run(tmp_path, "--config.grid.learning_rate=1e-6,0.01")
    assert f"Report: {tmp_path / 'report.html'}" in capsys.readouterr().out
    assert len(results) == 6 and (results["status"] == "ok").all()
    for _, rows in results.groupby("method"):
        tested = ";".join(rows["test_subjects"]).split(";")
        assert len(tested) == len(set(tested)) == 6

    history = pd.read_csv(tmp_path / "history.csv").query("stage != 'pretrain'")
    for row in results.itertuples():
        losses = history[(history["cell"] == row.cell) & (history["fold"] == row.fold)]
        assert row.learning_rate == losses.loc[losses["validation_loss"].idxmin(), "learning_rate"]
        predictions = load_predictions(tmp_path / row.predictions_path)
        assert {p.subject for p in predictions} == set(row.test_subjects.split(";"))
        truth = np.concatenate([p.labels(p.clean_events) for p in predictions])
        probability = np.concatenate([p.probability for p in predictions])
        assert row.auroc == pytest.approx(roc_auc_score(truth, probability))
        assert load_model(tmp_path / row.model_path).threshold == row.threshold

    assert len(list(tmp_path.glob("lanes/*-pretrain-*/*/pretrain"))) == 3
    curves = [path.read_bytes() for path in tmp_path.glob("tensorboard/*/*/*/events*")]
    assert sum(curve.count(b"loss/validation") for curve in curves) == 3 * (2 + 4 * 3)
    stored = json.loads((tmp_path / "config.json").read_text())
    assert stored["format_version"] == 2 and "jax" in stored["packages"]
    with open_page(tmp_path / "report.html") as page:
        assert "bundl" in page.inner_text("body")


def test_a_grid_grows_without_redoing_anything(tmp_path, capsys):
    before = run(tmp_path / "a")
    trained = modified(tmp_path / "a")
    pd.testing.assert_frame_equal(run(tmp_path / "a"), before)
    assert "Nothing left to do" in capsys.readouterr().err

    growth = ("--config.grid.method=nal,cel,bundl", "--config.grid.bundl.uncertainty=loss,dropout")
    grown = run(tmp_path / "a", *growth, "--config.runtime.placement=stream")
    assert trained.items() < modified(tmp_path / "a").items()
    pd.testing.assert_frame_equal(grown, run(tmp_path / "b", *growth))
    kept = grown[grown["cell"].isin(before["cell"])][before.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, before)

    for flag, named in [
        ("--config.train.epochs=4", "train.epochs was 3 and is now 4"),
        ("--config.grid.method=cel,bundl", "grid.method was"),
        ("--config.grid.learning_rate=0.1", "grid.learning_rate was"),
        ("--config.grid.bundl.uncertainty=()", "grid.bundl.uncertainty was"),
    ]:
        assert named in refusal(capsys, tmp_path / "a", *growth, flag)


def test_divergence_is_recorded_and_a_lower_rate_mends_it(tmp_path, capsys):
    assert "diverged in every fold" in refusal(capsys, tmp_path, "--config.grid.learning_rate=1e9")
    results = pd.read_csv(tmp_path / "results.csv")
    assert (results["status"] == "diverged").all() and results["auroc"].isna().all()
    results = run(tmp_path, "--config.grid.learning_rate=1e9,0.01")
    assert (results["learning_rate"] == 0.01).all() and results["auroc"].notna().all()


def test_a_second_run_on_a_workdir_is_refused(tmp_path, capsys):
    for host in ("host-0", "host-1"):
        with FileLock(tmp_path / ".locks" / host):
            assert "Another run is using" in refusal(capsys, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".locks"]


@pytest.mark.parametrize("flag", ["--dry_run", "--dry-run"])
def test_a_dry_run_prints_the_plan_and_writes_nothing(tmp_path, capsys, flag):
    main([*TINY_SWEEP, f"--workdir={tmp_path / 'new'}", flag])
    plan = capsys.readouterr().out
    for part in ("Cells: 2", "3 folds", "bundl 1 x 3", "lanes: 9", "Devices: 1", "TFLOPs", "Disk"):
        assert part in plan
    assert not (tmp_path / "new").exists()


def test_bad_input_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("BUNDL_DATA", raising=False)
    out, chbmit = tmp_path / "out", ["--config=configs/chbmit.py:quick"]
    message = refusal(capsys, out, base=chbmit)
    assert "physionet.org" in message and "--config.data.root" in message
    assert "nowhere" in refusal(capsys, out, base=on_corpus("chbmit", tmp_path / "nowhere"))
    assert "subjects" in refusal(capsys, out, "--config.cv.folds=7")
    assert "--epochs" in refusal(capsys, out, "--epochs=7")

    WRITERS["chbmit"](tmp_path / "corpus")
    cut = next((tmp_path / "corpus").rglob("*.edf"))
    cut.write_bytes(cut.read_bytes()[:20_000])
    assert cut.name in refusal(capsys, out, base=on_corpus("chbmit", tmp_path / "corpus"))
    assert not out.exists()


def test_a_run_that_trained_nothing_does_not_bind_its_workdir(tmp_path, capsys):
    flags = ("--config.train.sequence_windows=20", "--config.preprocessing.window_s=20")
    assert "train.margin_s" in refusal(capsys, tmp_path, *flags, "--config.train.margin_s=40")
    assert len(run(tmp_path)) == 6


def test_calibration_settings_are_fitted_on_validation_and_saved(tmp_path):
    axes = ("average_samples", "temperature_scaling")
    flags = [f"--config.grid.evaluation.{axis}=false,true" for axis in axes]
    results = run(tmp_path, "--config.grid.method=cel", *flags).query("fold == 0")
    assert len(modified(tmp_path)) == 6
    plain, scaled, averaged, _ = (
        load_predictions(tmp_path / path)[0] for path in results["predictions_path"]
    )
    temperature = load_model(tmp_path / results["model_path"].iloc[1]).temperature
    assert temperature == pytest.approx(results["temperature"].iloc[1]) != 1
    expected = expit(logit(plain.probability) / temperature)
    np.testing.assert_allclose(scaled.probability, expected, atol=1e-5)
    np.testing.assert_allclose(averaged.probability, plain.mc_probability, atol=1e-6)


def test_long_overlapping_windows_in_balanced_batches(tmp_path):
    WRITERS["helsinki"](tmp_path / "corpus")
    settings = {
        "preprocessing.window_s": 4,
        "preprocessing.overlap_s": 3,
        "data.undisputed_only": True,
        "cv.scheme": "leave_one_out",
        "train.sampler": "balanced",
        "train.overlap_on": "seizures",
        "train.sequence_windows": 1,
        "train.batch_size": 16,
        "train.pretrain_epochs": 0,
    }
    flags = [f"--config.{name}={value}" for name, value in settings.items()]
    results = run(tmp_path / "out", *flags, base=on_corpus("helsinki", tmp_path / "corpus"))
    assert len(results) == 6 and results["auroc"].min() > 0.9
    (prediction,) = load_predictions(tmp_path / "out" / results["predictions_path"][0])
    assert len(prediction.probability) == 57 > prediction.scored.sum()


@pytest.mark.parametrize("name", DATASETS)
def test_each_corpus_trains_from_its_own_layout(tmp_path, name):
    WRITERS[name](tmp_path / "corpus")
    results = run(tmp_path / "out", base=on_corpus(name, tmp_path / "corpus"))
    assert results["auroc"].min() > 0.9 and results["szcore_event_f1"].notna().all()


def test_models_are_scored_on_another_site_at_their_own_thresholds(tmp_path, capsys):
    for name in ("tusz", "siena", "chbmit"):
        WRITERS[name](tmp_path / name, subjects=6 if name == "tusz" else 3)
    out = tmp_path / "out"
    results = run(out, base=on_corpus("tusz", tmp_path / "tusz"))
    trained, cross = modified(out), on_corpus("tusz_to_siena", tmp_path / "tusz")
    run(out, f"--config.external.root={tmp_path / 'siena'}", base=cross)
    external = pd.read_csv(out / "external_results.csv")
    assert modified(out) == trained and set(external["dataset"]) == {"siena"}
    assert external["threshold"].equals(results["threshold"]) and external["auroc"].min() > 0.9
    assert external["test_subjects"].nunique() == 1

    bipolar = (f"--config.external.root={tmp_path / 'chbmit'}", "--config.external.dataset=chbmit")
    assert "bipolar" in refusal(capsys, out, *bipolar, base=cross)


def test_changed_labels_are_refused_in_a_used_workdir(tmp_path, capsys):
    WRITERS["chbmit"](tmp_path / "corpus")
    base = on_corpus("chbmit", tmp_path / "corpus")
    run(tmp_path / "out", base=base)
    shutil.rmtree(max((tmp_path / "corpus").glob("chb*")))
    assert "data.root have changed" in refusal(capsys, tmp_path / "out", base=base)


def test_a_fold_with_one_class_has_empty_metrics_and_a_warning(tmp_path, capsys, shared_data):
    base = on_corpus("chbmit", shared_data / "chbmit-mini")
    results = run(tmp_path, "--config.data.seizure_free=false", base=base)
    assert results[["auroc", "auprc", "fpr_min_per_h"]].isna().all(axis=None)
    assert "one class" in capsys.readouterr().err


@pytest.mark.slow
def test_deepsoz_detects_real_seizures_of_people_it_has_not_seen(tmp_path, shared_data):
    root = f"--config.data.root={shared_data / 'chbmit-mini'}"
    results = run(tmp_path, root, base=["--config=configs/chbmit.py:quick"])
    assert results.groupby("method")["auroc"].mean().min() > 0.9

    # Only plumbing: these 41 s clips come from a person in the corpus.
    files = [shared_data / "edf" / f"chb01_03_{kind}.edf" for kind in ("Seizure", "NonSeizure")]
    for path in results["model_path"]:
        seizure, background = (predict(tmp_path / path, file).probability for file in files)
        assert np.nanmean(seizure) > np.nanmean(background)
