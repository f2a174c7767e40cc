"""Nicolet as the EPILEPSIAE database has it: samples in `.data`, and a `.head` text file."""

from pathlib import Path

from bundl_jax.data.readers import base

_NEEDED = ("sample_freq", "conversion_factor", "num_samples")


def companions(path: Path) -> tuple[Path, ...]:
    if not (header := base.sibling(path, f"{path.stem}.head")):
        raise base.missing_companion(path, f"{path.stem}.head")
    return (header,)


def open_file(path: Path) -> base.OpenFile:
    import mne

    fields = base.key_values(base.read_sections(companions(path)[0])[""])
    labels = tuple(label.strip() for label in fields["elec_names"].strip("[]").split(","))
    lines = [
        "start_ts=2000-01-01 00:00:00.000",
        f"elec_names=[{','.join(map(str, range(len(labels))))}]",
        *(f"{key}={fields[key]}" for key in _NEEDED),
    ]
    with base.scratch_folder() as folder:
        (folder / "header.head").write_text("\n".join(lines) + "\n")
        (folder / "header.data").touch()
        raw = mne.io.read_raw_nicolet(folder / "header.data", ch_type="eeg")
    raw.filenames = [path]
    sfreq, held = raw.info["sfreq"], path.stat().st_size // (2 * len(labels))
    if held < raw.n_times:
        raise base.truncated(path, held / sfreq, raw.n_times / sfreq)
    warnings = []
    if held > raw.n_times:
        warnings.append(
            f"The header promises {raw.n_times / sfreq:g} s, but the file holds "
            f"{held / sfreq:g} s: the rest is left out."
        )
    start = base.parse_start(fields.get("start_ts", "").partition(".")[0], "%Y-%m-%d %H:%M:%S")
    return base.from_raw(raw, labels=labels, start=start, warnings=warnings)
