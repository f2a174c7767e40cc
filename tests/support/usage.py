"""A user's commands, in the words of the last release. As a script, it stores all that they make.

    python usage.py FOLDER    # which holds the corpus `eeg`

A kill is a copy of the folder, taken just after a checkpoint.
"""

import contextlib
import io
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import jax
import numpy as np

from bundl_jax.annotation.active import load_head, predict_head
from bundl_jax.annotation.swav import pretraining
from bundl_jax.cli.main import main
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.evaluation.predictions import load_predictions, save_predictions
from bundl_jax.inference import SavedModel
from bundl_jax.models import MODELS, Architecture
from bundl_jax.training.progress import Progress
from experiments import run

SWEEP = {
    "grid.model": "cnn",
    "grid.method": "boundary",
    "grid.learning_rate": 0.003,
    # The release took artefacts for missed seizures. In all else, it must train the same.
    "boundary.missed_rate": 0,
    # Crops, since the release preprocessed them in its own way.
    "data.crop_s": 30,
    "preprocessing.montage": "as_recorded_4",
    "preprocessing.sfreq": 16,
    "preprocessing.high_hz": 7,
    "train.margin_s": 2,
    "train.pretrain_epochs": 1,
    "train.epochs": 2,
    "runtime.checkpoint_every_s": 0,
    "runtime.tensorboard": False,
}
GROWN = {"grid.noise": "none,over_0.3"}
COPILOT = {
    "grid.strategy": "random",
    "grid.rounds": 1,
    "data.subjects": 4,
    "data.recordings_per_subject": "3,3",
    "data.duration_s": 10,
    "labels.first_share": 0.1,
    "labels.round_share": 0.2,
    "query.min_span_s": 2,
    "query.max_span_s": 4,
    "swav.epochs": 1,
    "swav.batch_size": 16,
    "swav.small_crops": 0,
    "head.min_steps": 0,
    "head.max_steps": 5,
}
# Besides the sweep's, with their window in seconds at 40 Hz.
NETWORKS = {"deepsoz": 1, "tgcn": 1, "hvit": 1, "attention_cnn": 6}
ANSWERS = (
    "file,rater,onset,offset,confidence,reviewed_from,reviewed_to\n"
    "p0,A,20,30,1,10,40\n"
    "p1,A,,,,0,15\n"
)


def bundl(*arguments):
    """Returns what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([str(argument) for argument in arguments])
    return printed.getvalue()


def experiment(config, workdir, fields):
    overrides = [f"--config.{name}={value}" for name, value in fields.items()]
    run.main([f"--config=configs/{config}.py:quick", f"--workdir={workdir}", *overrides])


def sweep(root, workdir, more=None):
    experiment("folder", workdir, {"data.root": root / "eeg", **SWEEP, **(more or {})})


def copilot(workdir, more=None):
    experiment("copilot", workdir, COPILOT | (more or {}))


def reports(root):
    """The commands that print JSON."""
    events = root / "predicted" / "cnn" / "p0_events.tsv"
    return {
        "inspect": bundl("inspect", root / "eeg", "--montage=as_recorded_4", "--json"),
        "score": bundl("score", events, events, "--json"),
        "agreement": bundl("agreement", root / "raters.csv", "--json"),
        "status": bundl("annotate", "status", root / "project", "--json"),
    }


def engine(workdir):
    """As JSON: what a program learns of a finished workdir through the package `experiments`."""
    from experiments import audit, corpus, grid, plan, scoring, settings, sweep, tables
    from experiments import workdir as workdirs

    fields = workdirs.read_settings(workdir)
    (cell,), data, again = grid.expand(fields), corpus.Data(fields), sweep.Sweep(fields, workdir)
    splits, fold = data.splits(cell.settings), again.folds[0]
    with workdirs.claim(workdir, fields, {cell.data_id: data.fingerprint}):
        results = tables.write_tables(workdir, again.folds)
    predictions = audit.out_of_fold_predictions(workdir, audit.choose_cell(workdir))
    return json.dumps(
        {
            "cell": [cell.id, cell.settings["train.epochs"], fold.data.settings["data.crop_s"]],
            "rates": grid.learning_rates(cell.settings),
            "axes": grid.further_axes(fields),
            "cv": [settings.section(cell.settings, "cv"), settings.nest(fields)["cv"]],
            "tested": [split.test for split in splits],
            "flops": plan.epoch_flops(cell.architecture, cell.stages[0], data, splits[0]).tolist(),
            "plan": plan.describe_plan([cell], {cell.data_id: data}).splitlines()[1:],
            "has_model": (fold.workdir / fold.output("models")).is_dir(),
            "scores": scoring.read_scores(scoring.scores_path(fold)),
            "losses": results["validation_loss"].tolist(),
            "audited": [r.name for r in audit.labelled_recordings(cell, predictions)],
            "report": again.run().relative_to(workdir).name,
        }
    )


def head_predictions(project):
    (folder,) = project.glob("*/*/head.json")
    embeddings = np.load(project / "embeddings.npy")
    said = predict_head(load_head(folder.parent), embeddings, [0, 60, len(embeddings)], samples=2)
    return np.concatenate([said.probabilities[:, None], said.samples], axis=1)


@contextlib.contextmanager
def copying_when(owner, name, pattern, folder, copy):
    """Copies `folder` the first time that it matches `pattern` as `owner.name` is called."""
    original = getattr(owner, name)

    def watched(*args, **kwargs):
        if not copy.exists() and any(folder.glob(pattern)):
            shutil.copytree(folder, copy)
        return original(*args, **kwargs)

    with mock.patch.object(owner, name, watched):
        yield


def _save_untrained(name, folder):
    preprocessing = Preprocessing("as_recorded_4", 40, high_hz=15, window_s=NETWORKS[name])
    shape = preprocessing.channels, preprocessing.window_samples
    architecture, rng = Architecture(name, *shape), np.random.default_rng(0)
    shapes = architecture.shapes()
    variables = {
        "params": jax.tree.map(
            lambda x: (
                rng.standard_normal(x.shape, np.float32) / np.float32(np.prod(x.shape[:-1]) ** 0.5)
            ),
            shapes["params"],
        ),
        "batch_stats": jax.tree.map(lambda x: np.ones(x.shape, np.float32), shapes["batch_stats"]),
    }
    SavedModel(architecture, variables, preprocessing, 40, samples=1).save(folder)


def _audit_with_seizures_seen(root):
    """After so little training, the network sees none, and the audit would propose none."""
    workdir = shutil.copytree(root / "finished", root / "seeing")
    for path in workdir.glob("predictions/*/*.npz"):
        seeing = [
            replace(p, probability=0.01 + 0.98 * p.labels(p.events)) for p in load_predictions(path)
        ]
        save_predictions(path, seeing)
    bundl("audit", workdir, "--out", root / "audit")


def store_everything(root):
    with copying_when(Progress, "save", "lanes/**/epoch-1", root / "finished", root / "killed"):
        sweep(root, root / "finished")
    sweep(root, shutil.copytree(root / "finished", root / "grown"), GROWN)
    _audit_with_seizures_seen(root)
    (root / "engine.json").write_text(engine(shutil.copytree(root / "finished", root / "driven")))
    copilot(root / "copilot")

    assert {*NETWORKS, "cnn"} == set(MODELS)
    trained = min((root / "finished").glob("models/**/model.json")).parent
    shutil.copytree(trained, root / "models" / "cnn")
    for name in NETWORKS:
        _save_untrained(name, root / "models" / name)
    for model in (root / "models").iterdir():
        bundl("predict", model, root / "eeg" / "p0.edf", "--out", root / "predicted" / model.name)

    project = root / "project"
    with copying_when(pretraining, "swav_step", "*/*/epoch-1", project, root / "unfinished"):
        bundl("annotate", "init", project, "--data", root / "eeg", "--epochs=2", "--seconds=40")
    (root / "answers.csv").write_text(ANSWERS)
    bundl("annotate", "submit", project, root / "answers.csv")
    bundl("annotate", "query", project)
    bundl("annotate", "export", project, "--out", root / "export.csv")
    np.save(root / "head.npy", head_predictions(project))
    for name, text in reports(root).items():
        (root / f"{name}.json").write_text(text)


if __name__ == "__main__":
    assert Path(run.__file__).is_relative_to(Path.cwd())
    store_everything(Path(sys.argv[1]))
