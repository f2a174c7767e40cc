import logging

import mne
import numpy as np
import pandas as pd
import pytest

import bundl_jax
from bundl_jax import UserError
from bundl_jax.cli.main import main
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.evaluation.predictions import load_predictions
from bundl_jax.inference.origin import read_cohorts
from tests.support.sweeps import SEIZURE, SFREQ, lab, microvolts, tiny_config, write_edf
from tests.support.tiny import TINY_SWEEP

pytestmark = pytest.mark.usefixtures("tiny_model", "no_report")


@pytest.mark.parametrize(("normalize", "duration_s"), [("recording", 40), ("subject", 310)])
def test_predict_on_a_file_equals_the_stored_predictions(tmp_path, normalize, duration_s):
    files = {}
    for number in range(4):
        files[f"00{number}"] = path = tmp_path / f"{number}.edf"
        write_edf(path, microvolts(number, duration_s))
    recordings = [bundl_jax.recording(p, subject=s, seizures=[SEIZURE]) for s, p in files.items()]
    config = tiny_config(preprocessing__normalize=normalize, train__sequence_windows=40)
    results = bundl_jax.cross_validate(recordings, config, tmp_path / "run")
    pd.testing.assert_frame_equal(results, pd.read_csv(tmp_path / "run" / "results.csv"))
    assert (results["band_power_auroc"] > 0.95).all()
    for row in results.itertuples():
        for stored in load_predictions(tmp_path / "run" / row.predictions_path):
            found = bundl_jax.predict(tmp_path / "run" / row.model_path, files[stored.subject])
            np.testing.assert_allclose(found.probability, stored.probability, atol=1e-6)
            np.testing.assert_allclose(found.uncertainty, stored.uncertainty, atol=1e-6)
            assert not found.warnings


def test_fit_uses_every_subject_and_shares_a_workdir_with_cross_validation(tmp_path, caplog):
    config = tiny_config(grid__noise=("none", "rand"), train__epochs=15)
    results = bundl_jax.cross_validate(lab(), config, tmp_path)
    model = bundl_jax.fit(lab(), config, tmp_path)
    assert "the first of 2 cells" in caplog.text and model.origin["cell"] == "tiny-cel-none"
    assert read_cohorts(model.origin)[0].subjects == ("P0", "P1", "P2", "P3")
    assert model.sequence_windows == 40
    info = mne.create_info(list(ELECTRODES), SFREQ, "eeg")
    raw = mne.io.RawArray(microvolts(9, seizure=(20, 30)) * 1e-6, info, verbose="error")
    probability = bundl_jax.predict(model, raw).probability
    assert probability[21:29].min() > probability[:18].max()
    array = bundl_jax.recording(
        raw.get_data(units="uV"), sfreq=SFREQ, channels=ELECTRODES, subject="new", seizures=[]
    )
    np.testing.assert_allclose(bundl_jax.predict(model, array).probability, probability, atol=1e-5)

    part = tiny_config(grid__noise="rand", train__epochs=15)
    assert bundl_jax.fit(lab(), part, tmp_path).origin["cell"] == "tiny-cel-rand"
    with pytest.raises(UserError, match=r"grid\.noise was"):
        bundl_jax.cross_validate(lab(), part, tmp_path)
    with caplog.at_level(logging.INFO, "bundl_jax"):
        again = bundl_jax.cross_validate(lab()[::-1], config, tmp_path)
    assert "Nothing left to do" in caplog.text and again.equals(results)


def test_oracle_learns_a_real_corpus_s_own_labels_under_planted_noise(tmp_path):
    config = tiny_config(grid__method=("cel", "oracle"), grid__noise=("none", "over_0.5"))
    losses = bundl_jax.cross_validate(lab(), config, tmp_path).groupby("cell")["validation_loss"]
    clean, noisy, oracle = (
        losses.get_group(f"tiny-{cell}").to_numpy()
        for cell in ("cel-none", "cel-over_0.5", "oracle-over_0.5")
    )
    assert np.allclose(oracle, clean) and not np.allclose(noisy, clean)


def test_one_subject_can_be_fitted_only_without_validation_subjects(tmp_path):
    with pytest.raises(UserError, match=r"cv\.validation_share=0"):
        bundl_jax.fit(lab(subjects=1), tiny_config(), tmp_path)
    model = bundl_jax.fit(lab(subjects=1), tiny_config(cv__validation_share=0), tmp_path)
    assert read_cohorts(model.origin)[0].subjects == ("P0",)


def test_the_command_fits_a_model_from_a_flagfile(tmp_path, capsys):
    flags = tmp_path / "flags"
    lines = [*TINY_SWEEP, "# A comment", "--noconfig.runtime.tensorboard", "--fit=bundl"]
    flags.write_text("\r\n".join(lines), encoding="utf-8-sig")
    main(["train", f"--flagfile={flags}", "--fit=cel", f"--workdir={tmp_path}"])
    folder = capsys.readouterr().out.removeprefix("Model: ").strip()
    assert folder == str(tmp_path / "models" / "tiny-cel-over_0.3" / "final")
    assert not (tmp_path / "tensorboard").exists() and not (tmp_path / "results.csv").exists()
    raw = mne.io.RawArray(microvolts(0) * 1e-6, mne.create_info(list(ELECTRODES), SFREQ, "eeg"))
    assert "only simulated EEG" in bundl_jax.predict(folder, raw).warnings[0]
    write_edf(tmp_path / "night.edf", microvolts(0))
    main(["predict", folder, str(tmp_path / "night.edf"), f"--out={tmp_path / 'found'}"])
    assert "only simulated EEG" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("recordings", "fields", "message"),
    [
        ([], {}, "no recordings"),
        (["night.edf"], {}, "holds a str"),
        (lab() * 2, {}, "2 recordings are named P0-night"),
        (lab(), {"data__raters": "nonsense"}, "Unknown data.raters 'nonsense'"),
        (lab(), {"grid__data__snr": ("low", "banana")}, "Unknown data.snr 'banana'"),
        (lab(), {"grid__bundl__uncertainty": ("dropout", "mc")}, "bundl.uncertainty 'mc'"),
        (lab(), {"train__epochs": "many"}, "must be a whole number"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, recordings, fields, message):
    with pytest.raises(UserError, match=message):
        bundl_jax.cross_validate(recordings, tiny_config(**fields), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_field_that_the_dataset_ignores_gets_a_warning(tmp_path, capsys):
    ignored = ("data.table=seizures.csv", "data.seizure_free_share=0.5", "data.raters=mean")
    flags = [f"--config.{field}" for field in (*ignored, "data.snr=high")]
    main(["train", *TINY_SWEEP, *flags, "--dry_run", f"--workdir={tmp_path}"])
    warned = [line.split()[1] for line in capsys.readouterr().err.splitlines() if "effect" in line]
    assert warned == sorted(field.partition("=")[0] for field in ignored)


def test_a_misspelt_field_or_config_is_refused():
    with pytest.raises(AttributeError, match="epochs"):
        bundl_jax.get_config("folder").train.epoch = 3
    with pytest.raises(UserError, match="Did you mean 'folder'"):
        bundl_jax.get_config("foldr")
