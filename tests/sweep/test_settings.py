import importlib
from pathlib import Path

import pytest

import experiments
from bundl_jax.errors import UserError
from bundl_jax.sweep import configs
from bundl_jax.sweep.config_files import load_fields
from bundl_jax.sweep.configs import real_eeg
from bundl_jax.sweep.configs.study import PARTS
from bundl_jax.sweep.fields import DEFAULTS
from bundl_jax.sweep.grid import expand

NO_PAPERS_PROTOCOL = ("clinical", "copilot", "real_eeg", "study")
CONFIGS = sorted(
    path.stem
    for path in Path(experiments.__file__).parent.glob("configs/[a-z]*.py")
    if path.stem not in ("base", *NO_PAPERS_PROTOCOL)
)


def load(config="simulated.py:quick", **overrides):
    pairs = [(name.replace("__", "."), text) for name, text in overrides.items()]
    return load_fields(f"configs/{config}", pairs)


def ids(**overrides):
    return [cell.id for cell in expand(load(**overrides))]


@pytest.mark.parametrize("name", CONFIGS)
def test_every_config_is_the_full_protocol_and_has_a_quick_variant(name):
    full, quick = load(f"{name}.py"), load(f"{name}.py:quick")
    assert expand(full) and len({cell.model for cell in expand(quick)}) == 1
    assert (quick["cv.folds"], quick["cv.repeats"]) == (3, 1)
    assert full["train.epochs"] >= 30 > 5 >= quick["train.epochs"]


@pytest.mark.parametrize("part", PARTS)
def test_every_part_of_the_study_has_its_baseline(part):
    assert "cel" in {cell.method for cell in expand(load(f"study.py:{part}"))}


@pytest.mark.parametrize("name", ["chbmit", "tusz", "siena", "helsinki", "bids", "folder"])
def test_each_scalp_corpus_has_the_one_recommended_recipe(name):
    cell, other = (expand(load(f"{corpus}.py:recommended"))[0] for corpus in (name, "folder"))
    assert cell.settings.data.dataset == name and (cell.id, cell.train) == (other.id, other.train)
    assert cell.train != expand(load(f"{name}.py"))[0].train
    assert ":recommended" in importlib.import_module(f"experiments.configs.{name}").__doc__


@pytest.mark.parametrize("part", real_eeg.PARTS)
def test_every_part_of_the_study_of_real_eeg_has_cells(part):
    assert expand(load(f"real_eeg.py:{part}"))


def test_the_demo_is_a_small_part_of_the_clinical_config():
    full, quick = load("clinical.py"), load("clinical.py:quick")
    assert [cell.method for cell in expand(quick)] == ["cel", "bundl", "boundary"]
    assert {cell.id for cell in expand(quick)} < {cell.id for cell in expand(full)}
    assert (quick["cv.folds"], quick["cv.repeats"]) == (3, 1)


def test_every_built_in_config_has_its_file():
    assert {*CONFIGS, *NO_PAPERS_PROTOCOL} == set(configs.CONFIGS)


def test_the_chbmit_protocol():
    settings = load("chbmit.py")
    assert [settings[k] for k in ("cv.folds", "cv.repeats", "train.epochs")] == [10, 5, 50]
    pairs = {(cell.model, cell.method) for cell in expand(settings)}
    assert len(pairs) == 13 and {pair for pair in pairs if "hvit" in pair} == {("hvit", "dul")}


@pytest.mark.parametrize(
    ("field", "text", "value"),
    [
        ("grid.method", "('cel', 'nal')", ("cel", "nal")),
        ("grid.method", "(cel,nal)", ("cel", "nal")),
        ("grid.method", "cel", ("cel",)),
        ("grid.noise", "none,over_0.1", ("none", "over_0.1")),
        ("grid.learning_rate", "1e-3", (0.001,)),
        ("grid.learning_rate", "[1, 1e-2]", (1.0, 0.01)),
        ("grid.data.seizure_free", "true,false", (True, False)),
        ("grid.network.dropout", "None,0", (None, 0.0)),
        ("grid.data.recordings_per_subject", "((1,1),(2,3))", ((1, 1), (2, 3))),
        ("data.raters", "1", "1"),
        ("data.crop_s", "60", 60.0),
    ],
)
def test_overrides_take_the_type_of_their_field(field, text, value):
    found = load(**{field: text})[field]
    assert found == value and repr(found) == repr(value)


@pytest.mark.parametrize(
    ("field", "text", "message"),
    [
        ("train.epoch", "3", "Did you mean train.epochs"),
        ("train.epochs", "2.5", "train.epochs has the value 2.5; it must be a whole number"),
        ("train.epochs", "0", "train.epochs is 0"),
        ("grid.learning_rate", "nan", "must be a number"),
        ("grid.learning_rate", "-1", "above 0"),
        ("grid.model", "deepsos", "Did you mean 'deepsoz'"),
        ("grid.model", "()", "at least one"),
        ("grid.method", "bundle", "Did you mean 'bundl'"),
        ("grid.method", "dul", "needs hvit"),
        ("grid.noise", "ovr_0.3", "ovr_0.3"),
        ("grid.skip", "deepsoz/bundle", "grid.skip"),
        ("grid.runtime.lane_map", "vmap", "cannot be an axis"),
        ("bundl.uncertainty", "mc", "bundl.uncertainty"),
        ("train.dtype", "float16", "train.dtype"),
        ("cv.scheme", "nestd", "Did you mean 'nested'"),
        ("external.crop_s", "-1", "external.crop_s is -1"),
        ("runtime.checkpoint_every_s", "-1", "runtime.checkpoint_every_s is -1"),
    ],
)
def test_a_wrong_setting_is_named(field, text, message):
    with pytest.raises(UserError, match=message):
        expand(load(**{field: text}))


def test_oracle_needs_simulated_data_or_planted_noise():
    cells = expand(load("chbmit.py:quick", grid__method="cel,oracle", grid__noise="none,rand"))
    assert [cell.id for cell in cells if cell.method == "oracle"] == ["deepsoz-oracle-rand"]
    with pytest.raises(UserError, match="clean labels"):
        expand(load("chbmit.py:quick", grid__method="oracle"))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1", "must define get_config"),
        ("def get_config(:", "SyntaxError"),
        (
            "from experiments.configs.base import base_config\n"
            "def get_config():\n c = base_config(); c.train.epoch = 1; return c",
            "no config field train.epoch",
        ),
    ],
)
def test_a_users_broken_config_is_named(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(UserError, match=message):
        load_fields(str(tmp_path / "mine.py"))


def test_a_missing_config_or_variant_lists_the_known_ones():
    with pytest.raises(UserError, match=r"chbmit\.py"):
        load("chb.py")
    with pytest.raises(UserError, match="Did you mean 'quick'"):
        load("chbmit.py:quik")


def test_the_root_defaults_to_the_data_home(monkeypatch, tmp_path):
    monkeypatch.setenv("BUNDL_DATA", str(tmp_path))
    assert load("chbmit.py")["data.root"] == str(tmp_path.resolve() / "chbmit")


def test_an_axis_multiplies_only_the_cells_that_it_applies_to():
    assert ids(grid__bundl__samples="10,4") == [
        "deepsoz-cel-over_0.3",
        "deepsoz-bundl-over_0.3",
        "deepsoz-bundl-over_0.3-bundl.samples=4",
    ]


@pytest.mark.parametrize(
    ("axis", "values", "counts"),
    [
        ("evaluation.smoothing_s", "5,9", (4, 2, 1, 1)),
        ("train.epochs", "1,2", (4, 4, 1, 1)),
        ("bundl.assume", "over,under", (3, 3, 1, 1)),
        ("train.batch_size", "1,2", (4, 4, 2, 1)),
        ("data.snr", "low,high", (4, 4, 2, 2)),
    ],
)
def test_cells_share_all_the_work_that_an_axis_leaves_alone(axis, values, counts):
    cells = expand(load(**{f"grid.{axis}": values}))
    names = ("id", "training_id", "pretraining_id", "data_id")
    assert tuple(len({getattr(cell, name) for cell in cells}) for name in names) == counts


def test_bundl_assumes_the_direction_of_the_injected_noise():
    cells = expand(load(grid__method="bundl", grid__noise="none,rand,over_0.1,under_0.3"))
    assert [cell.stages[0].assume for cell in cells] == ["over", "symmetric", "over", "under"]


def test_every_field_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()
    fields = [name for name in DEFAULTS if name.removeprefix("grid.") not in DEFAULTS]
    fields += [name for name in DEFAULTS if not name.startswith(("grid.", "preprocessing."))]
    assert [name for name in fields if f"`{name}`" not in page] == []
