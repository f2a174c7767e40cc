"""Writing one EEG in every format: with MNE's exporters, or by hand where it has none."""

import struct
from datetime import UTC, datetime

import mne
import numpy as np
import scipy.io

from bundl_jax.data.montages import ELECTRODES
from tests.support.edf import write_edf

SFREQ = 200
START = datetime(2021, 3, 4, 5, 6, 7)
MARKS = ((2.0, 0.0, "Anfall ü"), (5.0, 0.0, "end"))
# Nihon Kohden's fixed step, so that every format can hold the samples exactly.
STEP_UV = 3200 / 32768


def make_eeg(duration_s=8, seed=0):
    noise = np.random.default_rng(seed).normal(0, 300, (len(ELECTRODES), duration_s * SFREQ))
    return noise.round() * STEP_UV


def make_raw(eeg, marks=MARKS):
    info = mne.create_info(list(ELECTRODES), SFREQ, "eeg")
    raw = mne.io.RawArray(eeg * 1e-6, info, verbose="error")
    raw.set_meas_date(START.replace(tzinfo=UTC))
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)) if marks else None)


def _counts(eeg, dtype="<i2"):
    return (eeg.T / STEP_UV).round().astype(dtype)


def edf(stem, eeg, marks=MARKS):
    return write_edf(f"{stem}.edf", eeg, sfreq=SFREQ, annotations=marks, start=START)


def brainvision(stem, eeg, marks=MARKS):
    make_raw(eeg, marks).export(stem.with_suffix(".vhdr"), verbose="error")
    return stem.with_suffix(".vhdr")


def eeglab(stem, eeg, marks=MARKS):
    make_raw(eeg, marks).export(stem.with_suffix(".set"), verbose="error")
    return stem.with_suffix(".set")


def resave_eeglab(path, *, as_struct=False, compress=False, fdt=False, **changes):
    """The other ways in which EEGLAB saves a recording."""
    fields = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")} | changes
    if fdt:
        fields["data"].T.astype("<f4").tofile(path.with_suffix(".fdt"))
        fields["data"] = path.with_suffix(".fdt").name
    scipy.io.savemat(path, {"EEG": fields} if as_struct else fields, do_compression=compress)
    return path


def fif(stem, eeg, marks=MARKS):
    make_raw(eeg, marks).save(stem.with_suffix(".fif"), verbose="error")
    return stem.with_suffix(".fif")


def persyst(stem, eeg, marks=MARKS):
    stem.with_suffix(".dat").write_bytes(_counts(eeg).tobytes())
    lines = [
        *("[FileInfo]", rf"File=C:\Exports\{stem.name}.dat", "FileType=Interleaved"),
        *(f"SamplingRate={SFREQ}", "HeaderLength=0", f"Calibration={STEP_UV}"),
        *(f"WaveformCount={len(eeg)}", "DataType=0", "[ChannelMap]"),
        *(f"{label}-Ref={number}" for number, label in enumerate(ELECTRODES, start=1)),
        *("[Patient]", f"TestDate={START:%m/%d/%Y}", f"TestTime={START:%H:%M:%S}", "[Comments]"),
        *(f"{onset:.3f},{duration:.3f},0,100,{text}" for onset, duration, text in marks),
    ]
    stem.with_suffix(".lay").write_bytes("\r\n".join(lines).encode("cp1252"))
    return stem.with_suffix(".lay")


def nicolet(stem, eeg, marks=()):
    stem.with_suffix(".data").write_bytes(_counts(eeg).tobytes())
    stem.with_suffix(".head").write_text(
        f"start_ts={START}.000\nnum_samples={eeg.shape[1]}\nsample_freq={SFREQ}\n"
        f"conversion_factor={STEP_UV}\nnum_channels={len(eeg)}\n"
        f"elec_names=[{','.join(ELECTRODES)}]\npat_id=1\nadm_id=1\nrec_id=1\n"
    )
    return stem.with_suffix(".data")


def nihon_kohden(stem, eeg, marks=MARKS, cuts=()):
    """`cuts` are the samples at which the recording was paused, and a new block begins."""
    device = b"EEG-1100A V01.00"

    def start_file(size):
        content = bytearray(device.ljust(size, b"\0"))
        content[0x81:0x91] = device
        struct.pack_into("<BI", content, 0x91, 1, 0x400)
        return content

    content, blocks = start_file(0x17FE), np.split(eeg, cuts, axis=1)
    content[0x400 + 17] = len(blocks)
    for number, block in enumerate(blocks):
        struct.pack_into("<I", content, 0x400 + 18 + 20 * number, len(content))
        tenths = block.shape[1] * 10 // SFREQ
        content += struct.pack("<B25xHI6xB", 1, SFREQ, tenths, len(block))
        content += b"".join(struct.pack("B9x", code) for code in range(len(block)))
        with_marker_channel = np.vstack([block, np.zeros_like(block[:1])])
        content += (_counts(with_marker_channel, int) + 0x8000).astype("<u2").tobytes()
    stem.with_suffix(".EEG").write_bytes(content)

    names = "".join(f"{code:04}={label}\r\n" for code, label in enumerate(ELECTRODES))
    stem.with_suffix(".21E").write_text(f"[ELECTRODE]\r\n{names}")
    stem.with_suffix(".PNT").write_bytes(device.ljust(0x40) + f"{START:%Y%m%d%H%M%S}".encode())
    log = start_file(0x400) + struct.pack("<x16sxBx", device, len(marks))
    for onset, _, text in marks:
        time = f"00{int(onset) // 60:02}{int(onset) % 60:02}".encode()
        log += struct.pack("20s25s", text.encode("cp1252"), time)
    stem.with_suffix(".LOG").write_bytes(log)
    return stem.with_suffix(".EEG")


WRITERS = {
    "BrainVision": brainvision,
    "EEGLAB": eeglab,
    "FIF": fif,
    "Nihon Kohden": nihon_kohden,
    "Persyst": persyst,
    "Nicolet": nicolet,
}
