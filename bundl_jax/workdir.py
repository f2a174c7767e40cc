"""A run's folder: where everything in it lies, and its config.json."""

import importlib.metadata
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bundl_jax import __version__
from bundl_jax.errors import UserError
from bundl_jax.storage import PARTIAL_PREFIX, read_versioned, remove, write_json

# Version 2 added inputs.json, `began_as_version` and the provenance in each result.
FORMAT_VERSION = 2

# The value of the field `experiment`, which a sweep's config lacks.
COPILOT = "copilot"
# A value of `strategy` that is a baseline: random labels, and a backbone trained on them alone.
WITHOUT_PRETRAINING = "random_without_pretraining"
# The co-pilot's backbone, and guide, that is pretrained on the clinical simulator.
SPECTRAL = "spectral"

# A `Workdir` is one too.
AnyPath = str | os.PathLike[str]

# With one slash, since `Path` drops the second.
_ADDRESS = re.compile(r"(gs|gcs|s3|az|abfs|hf|https?):/")
_PACKAGES = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "mne")
# All that depends on the settings: a sweep's, then the co-pilot experiment's.
_WORK = (
    *("results.csv", "lanes/*", "scores/*/*", "external/*/*/*", "models/*/*", "predictions/*/*"),
    *("seeds/*/*.json", "seeds/*/swav/epoch-*", "seeds/*/swav/backbone"),
)


class Workdir:
    """docs/sweeps.md describes the files. Making one touches nothing on disk."""

    def __init__(self, root: AnyPath) -> None:
        if _ADDRESS.match(os.fspath(root)):
            raise UserError(
                f"The workdir {root} is no folder. Training and `bundl report` take gs://BUCKET/"
                "FOLDER, given as text; for anything else, copy the workdir to a folder."
            )
        self.root = Path(root)

    def __fspath__(self) -> str:
        return str(self.root)

    def __str__(self) -> str:
        return str(self.root)

    @property
    def name(self) -> str:
        return self.root.resolve().name

    @property
    def config_file(self) -> Path:
        return self.root / "config.json"

    @property
    def inputs_file(self) -> Path:
        return self.root / "inputs.json"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def report_tables(self) -> Path:
        return self.root / "tables"

    @property
    def locks(self) -> Path:
        return self.root / ".locks"

    @property
    def unfinished(self) -> Path:
        """Holds the parts of the tables, from a sweep's first scored fold until its end."""
        return self.root / "unfinished"

    def table_part(self, name: str, part: str) -> Path:
        return self.unfinished / f"{name}-{part}.csv"

    def table_parts(self, name: str) -> list[Path]:
        return sorted(self.unfinished.glob(f"{name}-*.csv"))

    def table(self, name: str) -> Path:
        return self.root / f"{name}.csv"

    def lanes(self, owner: str, fold: str) -> Path:
        """Holds a folder for each lane that a cell, or a shared pretraining, has in a fold."""
        return self.root / "lanes" / owner / fold

    def curves(self, lane_folder: Path) -> Path:
        return self.root / "tensorboard" / lane_folder.relative_to(self.root / "lanes")

    def start(self, name: str) -> Path:
        return self.root / "starts" / name

    def model(self, cell: str, result: str) -> Path:
        return self.root / "models" / cell / result

    def predictions(self, cell: str, result: str) -> Path:
        return self.root / "predictions" / cell / f"{result}.npz"

    def scores(self, cell: str, result: str, external: str = "") -> Path:
        """On the test subjects, or on one of `external_corpora`."""
        folder = self.root / "external" / external if external else self.root / "scores"
        return folder / cell / f"{result}.json"

    def all_scores(self, cell: str) -> list[Path]:
        return sorted((self.root / "scores" / cell).glob("[!.]*.json"))

    def external_corpora(self) -> list[str]:
        return sorted(folder.name for folder in self.root.glob("external/*"))

    def trial(self, seed: int) -> Path:
        """Of the co-pilot experiment."""
        return self.root / "seeds" / str(seed)

    def relative(self, path: Path) -> str:
        """As results name it, so that the workdir can move."""
        return path.relative_to(self.root).as_posix()

    def address(self, path: Path) -> str:
        """Where the user finds one of its paths."""
        return str(path)

    def publish(self) -> None:
        """Lets other hosts and later runs see what was written here. In a folder they do."""

    def refresh(self) -> None:
        """Brings in what other hosts have published."""

    def resolve(self, relative: str) -> Path:
        return self.root / relative

    @classmethod
    def of_model(cls, folder: Path) -> "Workdir | None":
        """The one that a saved model still lies in."""
        parents = folder.resolve().parents
        found = cls(parents[2]) if len(parents) > 2 and parents[1].name == "models" else None
        return found if found and found.config_file.is_file() else None

    def has_work(self) -> bool:
        """Whether anything in it was trained or scored."""
        return any(any(self.root.glob(pattern)) for pattern in _WORK)

    def holds_copilot(self) -> bool:
        return self.config_file.is_file() and is_copilot(self.read_config()["config"])

    def began_as_version(self) -> int:
        """The format version under which its first work was done."""
        if not (self.config_file.is_file() and self.has_work()):
            return FORMAT_VERSION
        return self.read_config().get("began_as_version", 1)

    def read_config(self) -> dict[str, Any]:
        """The content of config.json but its version, with its `config` flattened."""
        stored = read_versioned(self.config_file, FORMAT_VERSION)
        return {**stored, "config": flatten(stored.get("config", {}))}

    def write_config(self, fields: Mapping[str, Any], corpora: Mapping[str, str]) -> None:
        used = {k: v for k, v in fields.items() if v != () or not k.startswith("grid.")}
        content = {
            "format_version": FORMAT_VERSION,
            "began_as_version": self.began_as_version(),
            "config": nest(used),
            "corpora": corpora,
            "packages": {"bundl-jax": __version__} | {name: _version(name) for name in _PACKAGES},
        }
        write_json(self.config_file, content)

    def remove_partial_files(self) -> None:
        """Those that a killed run left."""
        for pattern in ("", "*/", "*/*/"):
            for path in self.root.glob(f"{pattern}{PARTIAL_PREFIX}*"):
                remove(path)


def is_in_bucket(location: object) -> bool:
    return str(location).startswith("gs://")


def is_copilot(config: Mapping[str, Any]) -> bool:
    return config.get("experiment") == COPILOT


def _version(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """With dotted keys, such as `cv.folds`."""
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def nest(fields: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for path, value in fields.items():
        *parents, name = path.split(".")
        branch = nested
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[name] = value
    return nested
