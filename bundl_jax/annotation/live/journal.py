"""The submitted labels: a numbered file for each submission, which is never changed or removed."""

import datetime
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bundl_jax.annotation.live.project import Project, numbered, stored, write_stored
from bundl_jax.annotation.live.reviews import Review
from bundl_jax.data.recording import Event
from bundl_jax.storage import fingerprint

# Version 1 lacks the remarks.
FORMAT_VERSION = 2


def submissions(project: Project) -> dict[int, Path]:
    return numbered(project.folder / "labels")


def read_history(project: Project) -> list[Review]:
    """Every review that was ever submitted, the oldest first."""
    history = []
    for path in submissions(project).values():
        with stored(path, FORMAT_VERSION) as content:
            for entry in content["reviews"]:
                file = project.recordings[entry["file"]].name
                seizures = tuple(Event(**seizure) for seizure in entry["seizures"])
                times_s = float(entry["from_s"]), float(entry["to_s"])
                remarks = entry.get("remarks", {})
                history.append(Review(file, entry["rater"], *times_s, seizures, **remarks))
    return history


def append(project: Project, reviews: Sequence[Review], source: Path) -> None:
    """All or none are stored, and on return they would outlast a power cut."""
    path = project.folder / "labels" / f"{max(submissions(project), default=0) + 1:04d}.json"
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    entries = [
        _entry(r) | {"remarks": {"is_artefact": r.is_artefact, "comment": r.comment}}
        for r in reviews
    ]
    write_stored(
        path, {"submitted": now, "source": source.name, "reviews": entries}, FORMAT_VERSION
    )
    # The file is synced, but its name lies in the folder, and that folder's in the project.
    _sync(path.parent)
    _sync(project.folder)


def labels_id(history: Sequence[Review]) -> str:
    return fingerprint(list(map(_entry, history)))


def head_folder(project: Project, history: Sequence[Review]) -> Path:
    """Named after what it was trained on, so that it exists only if it is current."""
    options = project.options
    name = fingerprint([labels_id(history), options.strategy, options.seed])
    return project.folder / "heads" / name


def _entry(review: Review) -> dict[str, Any]:
    seizures = [
        {"onset_s": s.onset_s, "offset_s": s.offset_s, "confidence": s.confidence}
        for s in review.seizures
    ]
    stretch = {"from_s": review.from_s, "to_s": review.to_s}
    return {"file": review.file, "rater": review.rater, **stretch, "seizures": seizures}


def _sync(folder: Path) -> None:
    if os.name == "posix":  # Windows cannot open a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
