"""The protocols of docs/calibration.md, on generated folders in the real layouts."""

import numpy as np
import pandas as pd
import pytest

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.evaluation.predictions import load_predictions
from bundl_jax.inference import load_model
from bundl_jax.sweep.config_files import load_fields
from bundl_jax.sweep.cross_validation import Sweep
from bundl_jax.sweep.grid import expand
from bundl_jax.training.lane import LaneData
from bundl_jax.workdir import Workdir
from experiments.run import main
from tests.support.corpora import write_eeg, write_helsinki, write_tusz


def folds_of(config, root):
    """Those of the full protocol's first cell; nothing is trained."""
    sweep = Sweep(
        load_fields(f"configs/{config}.py", [("data.root", str(root))]), Workdir(root / "run")
    )
    return [fold for fold in sweep.folds if fold.cell is sweep.cells[0]]


def epoch_windows(data, epoch):
    """The training windows of an epoch, as (recording, onset in seconds, label)."""
    batches = [data.batch(sequences, epoch) for sequences in data.train_batches(epoch)]
    for batch in batches[:-1]:
        assert (batch.counted.sum(), batch.labels.sum()) == (128, 64)
    store, windows = data.lane.store, []
    for index in np.concatenate([batch.place[batch.counted] for batch in batches]):
        number = np.searchsorted(store.offsets, index, "right") - 1
        onset_s = 4 * (index - store.offsets[number])
        windows.append((store.prepared[number].recording.name, onset_s, data.lane.labels[index]))
    return windows


def run_quickly(config, root, *settings):
    settings += (f"data.root={root}", "train.epochs=1", "train.batch_size=2", "grid.skip=()")
    flags = [f"--config.{setting}" for setting in settings]
    main([f"--config=configs/{config}.py:quick", f"--workdir={root / 'run'}", *flags])
    results = pd.read_csv(root / "run" / "results.csv")
    scores = results[["ece", "overconfidence_error", "brier", "patient_auroc"]]
    assert ((scores >= 0) & (scores <= 1)).all(axis=None)
    return results, load_model(root / "run" / results["model_path"][0])


@pytest.mark.parametrize("config", ["neonatal", "adult", "calibration_simulated"])
def test_six_ways_of_predicting_come_from_two_trainings(config):
    cells = expand(load_fields(f"configs/{config}.py"))
    assert (len(cells), len({cell.training_id for cell in cells})) == (6, 2)
    averaged = [cell for cell in cells if cell.settings.evaluation.average_samples]
    assert [cell.architecture.dropout for cell in averaged] == [0.1, 0.1]


def test_the_neonatal_protocol(tmp_path):
    truth = write_helsinki(tmp_path, subjects=5, duration_s=360)
    folds = folds_of("neonatal", tmp_path)
    assert [fold.split.test for fold in folds] == [(name,) for name in truth]
    (lane,) = folds[0].candidates
    assert (lane.parent, lane.epochs, lane.settings.patience) == (None, 30, 0)
    data = LaneData(lane)
    rates = [data.control(epoch, 0).learning_rate for epoch in (0, 9, 10, 19, 20, 29)]
    np.testing.assert_allclose(rates, [1e-3, 1e-3, 5e-4, 5e-4, 2.5e-4, 2.5e-4])

    unanimous = {
        (name, start_s, 1)
        for name in lane.split.train
        for start_s in range(0, 360, 4)
        if truth[name][0][0] <= start_s <= truth[name][0][1] - 16
    }
    first, second = epoch_windows(data, 0), epoch_windows(data, 1)
    assert len(first) == len(set(first)) == 2 * len(unanimous) > 128
    assert unanimous == set(first) & set(second) & unanimous and set(first) != set(second)
    for name, start_s, _ in set(first) - unanimous:
        # One rater starts a second early, and another ends a second late.
        assert not truth[name][0][0] - 1 - 16 < start_s < truth[name][0][1] + 1


def test_the_adult_protocol(tmp_path):
    write_tusz(tmp_path, subjects=4, duration_s=120)
    sure, unsure = sorted(tmp_path.glob("edf/train/**/*.csv_bi"))
    sure.write_text(sure.read_text().replace("30.0000,70.0000", "32.0000,56.0000"))
    unsure.write_text(unsure.read_text().replace("seiz,1.0000", "seiz,0.9000"))
    (fold,) = folds_of("adult", tmp_path)
    sides = fold.split.train, fold.split.validation, fold.split.test
    assert sides == (("aaaaaaaa", "aaaaaaad"), ("aaaaaaab",), ("aaaaaaac",))
    (lane,) = fold.candidates
    data = LaneData(lane)
    assert lane.epochs == 50
    seizures = {window for window in epoch_windows(data, 0) if window[2]}
    assert seizures == {(sure.stem, start_s, 1) for start_s in (32, 36, 40)}
    starts_s = [4 * np.flatnonzero(data.counted[lane.store.span(index)]) for index in (0, 3)]
    assert starts_s[0].tolist() == [0, 16, 32, 36, 40, 64, 80, 96]
    assert starts_s[1].tolist() == [0, 16, 80, 96]


def test_the_neonatal_config_runs(tmp_path):
    write_helsinki(tmp_path, subjects=3, duration_s=60)
    results, model = run_quickly(
        "neonatal",
        tmp_path,
        "grid.network.dropout=0.1",
        "grid.evaluation.average_samples=true",
        "grid.evaluation.temperature_scaling=true",
        "evaluation.samples=2",
    )
    assert sorted(results["test_subjects"]) == ["eeg1", "eeg2", "eeg3"]
    assert model.architecture.count_parameters() == 29_352 and model.average_samples
    assert model.temperature == pytest.approx(results["temperature"][0])
    (prediction,) = load_predictions(tmp_path / "run" / results["predictions_path"][0])
    assert len(prediction.probability) == 12 > prediction.scored.sum()


def test_the_adult_config_runs_with_files_that_lack_a_seizure_or_the_ears(tmp_path):
    write_tusz(tmp_path, subjects=3, duration_s=72)
    quiet = tmp_path / "edf/eval/aaaaaaac/s002_2004/03_tcp_ar_a/aaaaaaac_s002_t000.edf"
    write_eeg(quiet, 0, 20, 250, "EEG {}-REF", ELECTRODES)
    quiet.with_suffix(".csv_bi").write_text(
        "# duration = 20.00 secs\nchannel,start_time,stop_time,label,confidence\n"
        "TERM,0.0000,20.0000,bckg,1.0000\n"
    )
    results, model = run_quickly(
        "adult",
        tmp_path,
        "grid.network.dropout=0",
        "grid.evaluation.average_samples=false",
        "grid.evaluation.temperature_scaling=false",
    )
    assert results["test_subjects"].tolist() == ["aaaaaaac"]
    assert model.architecture.count_parameters() == 29_712
    predictions = load_predictions(tmp_path / "run" / results["predictions_path"][0])
    assert [prediction.duration_s for prediction in predictions] == [72, 20]
