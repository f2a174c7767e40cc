"""The header and the annotations of EDF, EDF+ and BDF files, read without touching the samples.

Time is counted in recorded seconds from the first sample. Gaps between data records are closed,
whether or not the file calls itself discontinuous, and annotations move with their samples.
"""

import itertools
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from jaxtyping import Float

from bundl_jax.errors import UserError

MAX_CHANNELS = 2048

_BLOCK_BYTES = 256
_ANNOTATION_LABELS = ("edf annotations", "bdf annotations")
_CHANNEL_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefilter": 80,
    "samples per record": 8,
}
_RANGE_FIELDS = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
# By the standard these are "0" and "\xffBIOSEMI".
_EDF_VERSION = re.compile(rb"[\d.\s\0]{8}|EDF")
_BDF_VERSION = re.compile(rb".?BIOSEMI|\xff[\s\0]{7}", re.DOTALL)
_TIMING = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*)?)?")
# Against the standard: with no sign, with blanks or with a decimal comma.
_LOOSE_TIMING = re.compile(rb" *([+-]?\d+[.,]?\d*) *(?:\x15 *\+?(\d+[.,]?\d*)? *)?")
# Record times are rounded decimals; a smaller step between records is no gap.
_MIN_GAP_S = 0.002

Annotation = tuple[float, float, str]


@dataclass(frozen=True)
class EdfHeader:
    """What a file holds. The tuples have an entry per signal; annotation channels are left out.

    Attributes:
        start: The local clock time of the recording's start; None if the header's is invalid.
        calibrated: Whether a signal's physical and digital ranges define a scale.
        is_discontinuous: Whether the file says so.
        annotation_spans: The offset and size in bytes of each annotation channel in a record.
        warnings: Sentences that leave naming the file to the caller.
        signal_offsets: Where each signal begins in a record, in bytes.
        scales: For each signal, the gain and offset that turn a stored number into its unit.
    """

    start: datetime | None
    labels: tuple[str, ...]
    units: tuple[str, ...]
    samples_per_record: tuple[int, ...]
    calibrated: tuple[bool, ...]
    is_bdf: bool
    is_discontinuous: bool
    n_records: int
    record_s: float
    header_bytes: int
    record_bytes: int
    annotation_spans: tuple[tuple[int, int], ...]
    warnings: tuple[str, ...]
    signal_offsets: tuple[int, ...] = ()
    scales: tuple[tuple[float, float], ...] = ()

    @property
    def duration_s(self) -> float:
        return round(self.n_records * self.record_s, 9)

    @property
    def sfreqs(self) -> tuple[float, ...]:
        return tuple(round(count / self.record_s, 9) for count in self.samples_per_record)


def read_header(path: Path | str) -> EdfHeader:
    """Reads and checks a header. A file that is truncated or no EDF or BDF is a `UserError`."""
    path = Path(path)
    header = _parse_header(path)
    if _may_have_gaps(path, header):
        return replace(header, warnings=header.warnings + _gap_warnings(path, header))
    return header


def read_annotations(path: Path | str) -> list[Annotation]:
    """The `(onset_s, duration_s, text)` of every annotation, by onset; 0 s where none is given."""
    path = Path(path)
    header = _parse_header(path)
    starts_s, annotations = _read_annotation_channels(path, header)
    if untimed := [text for onset_s, _, text in annotations if math.isnan(onset_s)]:
        raise UserError(
            f"{path}: the annotation {untimed[0]!r} has no valid time. Export the file again, or "
            "list the seizures in a table."
        )
    has_gaps = _may_have_gaps(path, header) and len(_gaps(starts_s, header)[0])
    starts_s = np.maximum.accumulate(starts_s)

    def recorded_s(clock_s: float) -> float:
        if not has_gaps or clock_s < starts_s[0]:
            return float(clock_s - starts_s[0])
        record = int(np.searchsorted(starts_s, clock_s, side="right")) - 1
        within_s = float(clock_s - starts_s[record])
        if record < len(starts_s) - 1:
            within_s = min(within_s, header.record_s)
        return record * header.record_s + within_s

    moved = []
    for clock_s, duration_s, text in annotations:
        onset_s = recorded_s(clock_s)
        moved.append(
            (round(onset_s, 7), round(recorded_s(clock_s + duration_s) - onset_s, 7), text)
        )
    return sorted(moved, key=lambda annotation: annotation[0])


def read_gaps(path: Path | str) -> list[tuple[float, float]]:
    """Where each gap between data records is, in recorded seconds, and how long it lasts."""
    path = Path(path)
    header = _parse_header(path)
    if not _may_have_gaps(path, header):
        return []
    places_s, lengths_s = _gaps(_read_annotation_channels(path, header)[0], header)
    return list(zip(places_s.tolist(), lengths_s.round(7).tolist(), strict=True))


def _parse_header(path: Path) -> EdfHeader:
    fixed, fields, file_bytes = _read_fields(path)
    is_bdf = bool(_BDF_VERSION.match(fixed))
    labels = [text.strip().decode("latin-1") for text in fields["label"]]
    notes = [
        i for i, label in enumerate(labels) if label.strip("\0 ").lower() in _ANNOTATION_LABELS
    ]
    signals = [i for i in range(len(labels)) if i not in notes]
    counts = [_count(path, "samples per record", text) for text in fields["samples per record"]]
    sizes = [count * (3 if is_bdf else 2) for count in counts]
    record_s = _number(fixed[244:252])
    if not signals:
        record_s = record_s if record_s > 0 else 0.0
    elif not record_s >= 1e-6:
        raise _damaged(path, "record duration", fixed[244:252])
    if not sum(sizes):
        raise UserError(f"{path} holds no signals.")
    header_bytes = _BLOCK_BYTES * (len(labels) + 1)
    n_records, spare_bytes = divmod(file_bytes - header_bytes, sum(sizes))
    promised = _number(fixed[236:244])
    # The size follows from the number of channels, unless that is what is wrong.
    if _number(fixed[184:192]) != header_bytes and (spare_bytes or n_records != promised):
        raise _damaged(path, "header size", fixed[184:192])
    if n_records < promised:
        raise UserError(
            f"{path} is truncated: it holds {n_records * record_s:g} s of the "
            f"{promised * record_s:g} s that its header promises; copy or download it again."
        )
    warnings = []
    if not promised >= -1:
        warnings.append("The header gives no number of records: all that the file holds is read.")
    if n_records > promised >= 0:
        warnings.append(
            f"The header promises {promised * record_s:g} s, but the file holds "
            f"{n_records * record_s:g} s: all of it is read."
        )
    if spare_bytes:
        warnings.append(f"The last {spare_bytes} bytes are no whole data record and are left out.")

    scales = [_scale(*(_number(fields[name][i]) for name in _RANGE_FIELDS)) for i in signals]
    offsets = [0, *itertools.accumulate(sizes)]
    return EdfHeader(
        start=_parse_start(fixed),
        labels=tuple(labels[i] for i in signals),
        units=tuple(fields["unit"][i].strip().decode("latin-1") for i in signals),
        samples_per_record=tuple(counts[i] for i in signals),
        calibrated=tuple(abs(gain) > 0 for gain, _ in scales),
        is_bdf=is_bdf,
        is_discontinuous=fixed[192:197] in (b"EDF+D", b"BDF+D"),
        n_records=n_records,
        record_s=record_s,
        header_bytes=header_bytes,
        record_bytes=sum(sizes),
        annotation_spans=tuple((offsets[i], sizes[i]) for i in notes),
        warnings=tuple(warnings),
        signal_offsets=tuple(offsets[i] for i in signals),
        scales=tuple(scales),
    )


def _read_fields(path: Path) -> tuple[bytes, dict[str, list[bytes]], int]:
    """The header's fixed part, each per-channel field, and the size of the file."""
    try:
        with path.open("rb") as file:
            file_bytes = os.fstat(file.fileno()).st_size
            fixed = file.read(_BLOCK_BYTES)
            if not fixed:
                raise UserError(f"{path} is empty; copy or download it again.")
            if not (_EDF_VERSION.match(fixed.ljust(8)) or _BDF_VERSION.match(fixed)):
                raise UserError(
                    f"{path} is not an EDF or BDF file: it starts with {ascii(fixed[:16])[1:]}."
                )
            n_channels = 0
            if len(fixed) == _BLOCK_BYTES:
                n_channels = _count(path, "number of channels", fixed[252:])
                check_channel_count(str(path), n_channels)
            if file_bytes < _BLOCK_BYTES * (n_channels + 1):
                raise UserError(
                    f"{path} is truncated: it ends inside its header, after {file_bytes} bytes; "
                    "copy or download it again."
                )
            fields = {
                field: [file.read(size) for _ in range(n_channels)]
                for field, size in _CHANNEL_FIELD_BYTES.items()
            }
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    return fixed, fields, file_bytes


def check_channel_count(name: str, n_channels: int) -> None:
    if n_channels > MAX_CHANNELS:
        raise UserError(
            f"{name} has {n_channels} channels, and the limit is {MAX_CHANNELS}; "
            "export the scalp channels alone."
        )


def _number(text: bytes) -> float:
    """NaN for anything else."""
    try:
        value = float(text.split(b"\0")[0].replace(b",", b"."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e12 else math.nan


def _count(path: Path, field: str, text: bytes) -> int:
    value = _number(text)
    if value < 0 or not value.is_integer():
        raise _damaged(path, field, text)
    return int(value)


def _scale(low: float, high: float, stored_low: float, stored_high: float) -> tuple[float, float]:
    """The gain and offset that map one range to the other; zeros if a range is empty or invalid."""
    gain = (high - low) / (stored_high - stored_low or math.nan)
    return (gain, low - stored_low * gain) if abs(gain) < 1e12 else (0.0, 0.0)


def _damaged(path: Path, field: str, text: bytes) -> UserError:
    found = text.decode("latin-1").strip()
    return UserError(f"{path} has a damaged header: its {field} is {found!r}; export it again.")


def _parse_start(fixed: bytes) -> datetime | None:
    # EDF+ repeats the date with a full year. Plain EDF's two digits run from 1985 to 2084.
    full_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", fixed[88:168])
    try:
        day, month = int(fixed[168:170]), int(fixed[171:173])
        year = int(full_year[1]) if full_year else 1985 + (int(fixed[174:176]) - 85) % 100
        hour, minute, second = map(int, re.findall(rb"\d+", fixed[176:184]))
        # Some recorders round 59.6 s up to 60.
        rounded_up = timedelta(seconds=second == 60)
        return datetime(year, month, day, hour, minute, second - rounded_up.seconds) + rounded_up
    except (OverflowError, ValueError):
        return None


def _read_annotation_channels(
    path: Path, header: EdfHeader
) -> tuple[Float[np.ndarray, " records"], list[Annotation]]:
    """When each record starts, and all annotations, both in seconds after the header's start."""
    starts_s = np.arange(max(header.n_records, 1)) * header.record_s
    annotations = []
    if not header.annotation_spans:
        return starts_s, []
    with path.open("rb", buffering=0) as file:
        for record in range(header.n_records):
            if record:
                starts_s[record] = starts_s[record - 1] + header.record_s
            for channel, (offset, size) in enumerate(header.annotation_spans):
                file.seek(header.header_bytes + record * header.record_bytes + offset)
                for position, entry in enumerate(_parse_annotations(file.read(size))):
                    if entry[2]:
                        annotations.append(entry)
                    elif channel == position == 0:
                        starts_s[record] = entry[0]
    return starts_s, annotations


def _parse_annotations(content: bytes) -> Iterator[Annotation]:
    """The entries in one record of an annotation channel. The record's own time has no text.

    A text whose time cannot be read has the onset NaN.
    """
    for annotation_list in content.rstrip(b"\0").split(b"\0"):
        first, *parts = annotation_list.removesuffix(b"\x14").split(b"\x14")
        match = _LOOSE_TIMING.fullmatch(first)
        timing = (_number(match[1]), _number(match[2] or b"0")) if match else (math.nan, 0.0)
        may_restart = False
        for part in parts:
            # Nihon Kohden writes no zero byte between a record's time and the next list.
            if may_restart and (match := _TIMING.fullmatch(part)):
                timing = float(match[1]), float(match[2] or 0)
            elif part or not math.isnan(timing[0]):
                yield *timing, decode_text(part)
            may_restart = not part


def decode_text(text: bytes) -> str:
    """UTF-8 where it is valid, or else the encoding of Western Windows."""
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def _may_have_gaps(path: Path, header: EdfHeader) -> bool:
    """Some files with gaps say that they are continuous; their last record then starts late."""
    if not (header.labels and header.annotation_spans) or header.n_records < 2:
        return False
    if header.is_discontinuous:
        return True
    offset, size = header.annotation_spans[0]
    starts_s = []
    with path.open("rb") as file:
        for record in (0, header.n_records - 1):
            file.seek(header.header_bytes + record * header.record_bytes + offset)
            if not (timing := _TIMING.match(file.read(size))):
                return True
            starts_s.append(float(timing[1]))
    return starts_s[1] - starts_s[0] > (header.n_records - 1) * header.record_s + _MIN_GAP_S


def _gaps(
    starts_s: Float[np.ndarray, " records"], header: EdfHeader
) -> tuple[Float[np.ndarray, " gaps"], Float[np.ndarray, " gaps"]]:
    """Where each gap is, in recorded seconds, and how long it lasts."""
    lengths_s = np.diff(starts_s) - header.record_s
    # Where records of a continuous file overlap, its times are no more exact than that.
    error_s = 0.0 if header.is_discontinuous else -lengths_s.min(initial=0.0)
    records = np.flatnonzero(lengths_s > _MIN_GAP_S + error_s)
    return (records + 1) * header.record_s, lengths_s[records]


def _gap_warnings(path: Path, header: EdfHeader) -> tuple[str, ...]:
    places_s, lengths_s = _gaps(_read_annotation_channels(path, header)[0], header)
    if not len(places_s):
        return ()
    contrary = "" if header.is_discontinuous else ", though its header says otherwise"
    return (
        f"The recording is discontinuous{contrary}: {len(places_s)} gap(s), "
        f"{lengths_s.sum():g} s in all, the first at {places_s[0]:g} s. Times count recorded "
        "seconds, so after a gap they are behind the clock.",
    )
