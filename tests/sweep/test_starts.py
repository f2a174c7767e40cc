"""`train.start_from`."""

import json
import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest

import bundl_jax
from bundl_jax import UserError
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.inference import SavedModel, load_model
from bundl_jax.inference.origin import Cohort, has_seen_only_simulated, read_cohorts
from bundl_jax.models import Architecture
from bundl_jax.sweep import simulator_start
from bundl_jax.sweep.configs import simulator_recipe
from bundl_jax.sweep.cross_validation import Sweep
from bundl_jax.sweep.fields import fields_of
from bundl_jax.sweep.grid import expand
from bundl_jax.workdir import Workdir
from tests.support.sweeps import lab, tiny_config

pytestmark = pytest.mark.usefixtures("tiny_model", "no_report")

# A rate at which the weights stay those that it started from.
FROZEN = {"grid__learning_rate": 1e-12}


def untrained(folder, network="tiny", seed=0, **preprocessing):
    settings = Preprocessing(**{"normalize": "recording", **preprocessing})
    architecture = Architecture(network, settings.channels, settings.window_samples)
    rng = np.random.default_rng(seed)
    variables = jax.tree.map(lambda x: rng.random(x.shape, np.float32), architecture.shapes())
    SavedModel(architecture, variables, settings, origin={"imported_from": "a.pt"}).save(folder)
    return folder


def assert_same_weights(model, start):
    same = jax.tree.map(np.allclose, model.variables["params"], start.variables["params"])
    assert all(jax.tree.leaves(same))


def test_every_fold_starts_from_an_imported_model_wherever_it_lies(tmp_path, caplog):
    start = untrained(tmp_path / "start")
    fields = {"train__pretrain_epochs": 1, "train__pretrain_learning_rate": 1e-12, **FROZEN}

    def run(start):
        config = tiny_config(train__start_from=start, train__margin_s=2, **fields)
        return bundl_jax.cross_validate(lab(), config, tmp_path / "run")

    results = run(start)
    assert "does not record all the subjects" in caplog.text
    for path in results["model_path"]:
        assert_same_weights(load_model(tmp_path / "run" / path), load_model(start))
    assert run(shutil.copytree(start, tmp_path / "moved")).equals(results)
    with pytest.raises(UserError, match=r"weights in train\.start_from have changed"):
        run(untrained(tmp_path / "other", seed=1))
    with pytest.raises(UserError, match=r"train\.start_from was"):
        run("")


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"network": "cnn"}, "network is cnn, not tiny"),
        ({"window_s": 2, "high_hz": 40}, "high_hz=40.0, preprocessing.window_s=2.0"),
        ({"normalize": "none"}, "preprocessing.normalize=none"),
        ({"montage": "double_banana"}, "for 18 channels.* these 19"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(tmp_path, start, message):
    config = tiny_config(train__start_from=untrained(tmp_path / "start", **start))
    with pytest.raises(UserError, match=message):
        bundl_jax.fit(lab(), config, tmp_path / "run")


def test_a_start_that_has_seen_the_test_subjects_is_refused_even_through_an_ancestor(tmp_path):
    bundl_jax.fit(lab("A"), tiny_config(), tmp_path / "a").save(tmp_path / "parent")
    config = tiny_config(train__start_from=tmp_path / "parent")
    bundl_jax.fit(lab("B", 10), config, tmp_path / "b").save(tmp_path / "child")
    config = tiny_config(train__start_from=tmp_path / "child")
    with pytest.raises(UserError, match="seen the test subjects A0, so"):
        bundl_jax.cross_validate([*lab("C", 20), lab("A", 30)[0]], config, tmp_path / "c")
    with pytest.raises(UserError, match=r"test subjects C0, C1.* under other names"):
        bundl_jax.cross_validate(lab("C", 2), config, tmp_path / "c")
    assert not (tmp_path / "c").exists()
    assert len(bundl_jax.cross_validate(lab("C", 20), config, tmp_path / "c")) == 2


def test_what_a_model_without_the_record_has_seen_is_read_from_its_workdir(tmp_path):
    row = bundl_jax.cross_validate(lab(), tiny_config(), tmp_path / "old").iloc[0]
    path = tmp_path / "old" / row["model_path"] / "model.json"
    content = json.loads(path.read_text())
    seen = content["origin"].pop("seen")[0]["subjects"]
    assert len(seen) == 2 and not set(seen) & set(row["test_subjects"].split(";"))
    path.write_text(json.dumps(content))
    with pytest.raises(UserError, match=f"test subjects {', '.join(seen)}, so"):
        bundl_jax.cross_validate(lab(), tiny_config(train__start_from=path.parent), tmp_path / "b")


def test_simulated_subjects_of_other_seeds_are_other_people():
    cohort = Cohort("simulated", ("sim001",), seed=0)
    assert cohort.shared_subjects(cohort) == {"sim001"}
    assert not cohort.shared_subjects(replace(cohort, seed=1))
    assert has_seen_only_simulated({"dataset": "simulated", "cell": "cnn-cel-none"})
    assert not has_seen_only_simulated({"dataset": "chbmit"})


def test_the_simulator_start_says_what_it_does_not_suit(tmp_path, caplog, monkeypatch):
    def start(**fields):
        config = tiny_config(train__start_from="simulator", data__cache_dir=tmp_path, **fields)
        return simulator_start.SimulatorStart(expand(fields_of(config))[0], Workdir(tmp_path))

    with pytest.raises(UserError, match=r"train\.start_from='' to train from scratch"):
        start(preprocessing__montage="as_recorded_4")
    pretrained = load_model(untrained(tmp_path / "pretrained"))
    monkeypatch.setattr(simulator_start.SimulatorStart, "_from_cache", lambda _: pretrained)
    start(preprocessing__normalize="subject").prepare()
    assert "microvolts" not in caplog.text
    start(preprocessing__normalize="none").prepare()
    assert "tiny gets unscaled microvolts" in caplog.text


def test_the_simulator_pretrains_once_for_all_folds_seeds_and_workdirs(tmp_path, monkeypatch):
    recipe = {"data.subjects": 3, "data.recordings_per_subject": (1, 1), "data.duration_s": 40.0}
    recipe |= {"train.epochs": 1, "grid.learning_rate": (0.05,)}
    monkeypatch.setattr(simulator_recipe, "RECIPE", recipe)
    fitted, fit_fold = [], simulator_start.fit_fold
    monkeypatch.setattr(simulator_start, "fit_fold", lambda f: fitted.append(f) or fit_fold(f))
    cache = tmp_path / "cache"
    fields = {"train__start_from": "simulator", "data__cache_dir": cache, **FROZEN}

    clinical = tiny_config(data__dataset="simulated_clinical", data__subjects=4, **fields)
    clinical.data.choose_montage = False
    plan = Sweep(fields_of(clinical), Workdir(tmp_path / "a")).describe()
    assert "Start: simulator; tiny will first be pretrained" in plan and not cache.exists()

    results = bundl_jax.cross_validate(
        lab(), tiny_config(grid__seed=(0, 1), **fields), tmp_path / "a"
    )
    final = bundl_jax.fit(lab(), tiny_config(seed=5, **fields), tmp_path / "b")
    (start,) = map(load_model, tmp_path.glob("a/starts/*"))
    for model in (final, *(load_model(tmp_path / "a" / path) for path in results["model_path"])):
        assert_same_weights(model, start)
    assert has_seen_only_simulated(start.origin) and not has_seen_only_simulated(final.origin)
    assert [c.dataset for c in read_cohorts(final.origin)] == ["simulated_clinical", "recordings"]

    shutil.rmtree(cache / "starts")
    bundl_jax.fit(lab(), tiny_config(grid__seed=(0, 1), **fields), tmp_path / "a")
    assert len(fitted) == 1
