"""Readers that turn a corpus, as it is distributed, into recordings with events.

A new corpus is one module with `read` and `recognises`, and one entry in `DATASETS`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bundl_jax.data.datasets import bids, chbmit, folder, helsinki, kaggle, siena, tusz
from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.files import Files, list_files
from bundl_jax.data.datasets.options import TEXT_OPTIONS, ReadOptions
from bundl_jax.data.formats import FORMAT_NAMES, recording_of
from bundl_jax.data.recording import Corpus
from bundl_jax.errors import UserError, look_up

__all__ = ["DATASETS", "Dataset", "ReadOptions", "read_corpus"]


@dataclass(frozen=True)
class Dataset:
    """One layout of files.

    Attributes:
        read: Adds the recordings that it finds to a builder.
        recognises: Whether the files are in this layout.
        layout: The files that it is recognised by, in words.
        montage: The montage that its signals are usually read in.
        published_at: Where to get it; "" for one's own recordings.
        free_form: Anyone may have made it, so its montage is chosen by opening its files, and its
            annotations may be worded in any way.
    """

    read: Callable[[Files, ReadOptions, CorpusBuilder], None]
    recognises: Callable[[Files], bool]
    layout: str
    montage: str
    published_at: str
    free_form: bool = False


DATASETS: dict[str, Dataset] = {
    "chbmit": Dataset(
        chbmit.read,
        chbmit.recognises,
        "chb*-summary.txt",
        "double_banana",
        "https://physionet.org/content/chbmit/1.0.0/",
    ),
    "tusz": Dataset(
        tusz.read,
        tusz.recognises,
        "*.csv_bi or *.tse",
        "average",
        "https://isip.piconepress.com/projects/nedc/html/tuh_eeg/",
    ),
    "siena": Dataset(
        siena.read,
        siena.recognises,
        "Seizures-list-*.txt",
        "average",
        "https://physionet.org/content/siena-scalp-eeg/1.0.0/",
    ),
    "bids": Dataset(
        bids.read,
        bids.recognises,
        "sub-*_events.tsv or sub-*_eeg.edf",
        "average",
        "https://zenodo.org/records/10640762",
        free_form=True,
    ),
    "helsinki": Dataset(
        helsinki.read,
        helsinki.recognises,
        "annotations_2017.mat or annotations_2017_*.csv",
        "double_banana",
        "https://zenodo.org/records/2547147",
    ),
    "kaggle": Dataset(
        kaggle.read,
        kaggle.recognises,
        "*_{ictal,interictal,test}_segment_*.mat",
        "as_recorded_16",
        "https://www.kaggle.com/competitions/seizure-detection",
    ),
    "folder": Dataset(
        folder.read,
        folder.recognises,
        "signal files or a seizure table",
        "average",
        "",
        free_form=True,
    ),
}


def read_corpus(
    root: Path,
    dataset: str | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
) -> Corpus:
    """Reads annotations and headers; samples are read later, through `Recording.source`.

    Args:
        root: A corpus, a part of one, or a single signal or annotation file.
        dataset: A name in `DATASETS`; recognised from the files if None.
        options: What the files cannot tell.

    Returns:
        Recordings in the order of their names, each with sorted events that lie inside it. Without
        its signals, a recording has no `source`, and a `duration_s` of NaN unless the annotations
        give one. `Corpus.name` is the dataset's.
    """
    if options.decimal_mark not in ("", ".", ","):
        raise UserError(f"decimal_mark is {options.decimal_mark!r}. Use '.' or ','.")
    root = recording_of(Path(root).expanduser())
    published_at = look_up("dataset", dataset, DATASETS).published_at if dataset else ""
    hint = f" The corpus is published at {published_at}" if published_at else ""
    if not root.exists():
        raise UserError(f"There is no folder or file {root}. Check the path.{hint}")
    files = list_files(root)
    name = dataset or _recognise(files, options)
    entry = DATASETS[name]
    builder = CorpusBuilder()
    if root.is_file() and files.signals and name != "bids" and not options.table:
        builder.warn(
            f"{root.name} was read alone. For annotation files beside it, give the folder."
        )
    if not entry.free_form and (unused := _text_options(options)):
        builder.warn(f"The {name} reader knows its corpus's labels, and does not use {unused}.")
    entry.read(files, options, builder)
    corpus = builder.finish(name)
    if not corpus.recordings:
        if files.unreadable:
            raise UserError(
                f"{root} has no recording that can be read. {' '.join(files.unreadable[:3])}"
            )
        formats = f" Signals may be in {FORMAT_NAMES}." if entry.free_form else ""
        raise UserError(
            f"{root} has no recording that the {name} reader can use: it looks for "
            f"{entry.layout}.{formats} Check the path and the dataset.{hint}"
        )
    return corpus


def _text_options(options: ReadOptions) -> str:
    changed = (n for n in TEXT_OPTIONS if getattr(options, n) != getattr(ReadOptions(), n))
    return ", ".join(changed)


def _recognise(files: Files, options: ReadOptions) -> str:
    # Any folder of EDF files passes for a lab's own, so that is the last resort.
    found = [
        name for name, entry in DATASETS.items() if name != "folder" and entry.recognises(files)
    ]
    if options.table or not found:
        return "folder"
    if len(found) > 1:
        raise UserError(
            f"{files.root} holds several corpora ({', '.join(found)}). "
            "Give the folder of one, or name the dataset."
        )
    return found[0]
