"""Where each public name of an earlier release is now.

A name whose arguments have changed points to an adapter, in a module beside this one.
"""

# The old module has every public name of the new one, unless `MOVED_NAMES` says otherwise.
MOVED_MODULES: dict[str, str] = {
    "experiments.audit": "bundl_jax.sweep.audit",
    "experiments.configs.base": "bundl_jax.sweep.configs.base",
    "experiments.configs.copilot": "bundl_jax.sweep.configs.copilot",
    "experiments.configs.study": "bundl_jax.sweep.configs.study",
    "experiments.copilot": "bundl_jax.sweep.copilot",
    "experiments.copilot.experiment": "bundl_jax.sweep.copilot.experiment",
    "experiments.copilot.protocol": "bundl_jax.sweep.copilot.protocol",
    "experiments.copilot.references": "bundl_jax.sweep.copilot.references",
    "experiments.copilot.rounds": "bundl_jax.sweep.copilot.rounds",
    "experiments.copilot.scores": "bundl_jax.sweep.copilot.scores",
    "experiments.copilot.split": "bundl_jax.sweep.copilot.split",
    "experiments.copilot.tables": "bundl_jax.sweep.copilot.tables",
    "experiments.copilot.trial": "bundl_jax.sweep.copilot.trial",
    "experiments.corpus": "bundl_jax.sweep.corpus",
    "experiments.curves": "bundl_jax.sweep.curves",
    "experiments.folds": "bundl_jax.sweep.folds",
    "experiments.grid": "bundl_jax.sweep.grid",
    "experiments.plan": "bundl_jax.sweep.plan",
    "experiments.scoring": "bundl_jax.sweep.scoring",
    "experiments.settings": "bundl_jax.sweep.settings",
    "experiments.sweep": "bundl_jax.sweep.cross_validation",
    "experiments.tables": "bundl_jax.sweep.tables",
    "experiments.workdir": "bundl_jax.sweep.workdir",
}

# By old module, which may still exist: each old name, and the `module:name` that it stands for.
MOVED_NAMES: dict[str, dict[str, str]] = {
    "bundl_jax.data.datasets": {"SIGNAL_PATTERN": "bundl_jax.data.datasets.files:SIGNAL_PATTERN"},
    "bundl_jax.training.prediction": {"cover": "bundl_jax.aliases.prediction:cover"},
    "bundl_jax.training.progress": {
        "FORMAT_VERSION": "bundl_jax.training.epoch_checkpoints:FORMAT_VERSION"
    },
}
