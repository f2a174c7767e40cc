"""Small trainable corpora in the layouts of the real ones.

Each `write_<dataset>(root, subjects=6, duration_s=60)` gives every subject one recording of noise,
with a large rhythm during one seizure about a third as long, and returns the truth as
`{recording name: [(onset_s, offset_s)]}`. `WRITERS` has them by dataset. Kaggle's
recordings are cut into clips of a second.
"""

from datetime import datetime, timedelta

import numpy as np
import scipy.io

from bundl_jax.data.montages import EARS, ELECTRODES, MONTAGES
from tests.support.edf import write_edf

TUSZ_ONSET_TABLE = "onset_channels.csv"

_LEFT, _RIGHT = ("F7", "T3", "T5"), ("F8", "T4", "T6")


def seizure_of(subject, duration_s):
    onset_s = duration_s // 4 + subject * 3 % max(1, duration_s // 4)
    return onset_s, onset_s + duration_s // 3


def write_eeg(path, subject, duration_s, sfreq=256, label="{}", channels=ELECTRODES, **options):
    """Writes a subject's recording, and returns its seizure. `channels` may be bipolar."""
    rng = np.random.default_rng(subject)
    onset_s, offset_s = seizure_of(subject, duration_s)
    times_s = np.arange(duration_s * sfreq) / sfreq
    during = (times_s >= onset_s) & (times_s < offset_s)
    rhythm_hz = rng.uniform(3.5, 4.5)
    signals = []
    for channel in channels:
        # A phase of its own for each channel, so that no montage cancels the rhythm.
        rhythm = np.sin(2 * np.pi * (rhythm_hz * times_s + rng.uniform()))
        microvolts = 240 if channel in _onset_channels(subject) else 120
        signals.append(rng.normal(0, 20, len(times_s)) + microvolts * during * rhythm)
    write_edf(path, signals, labels=[label.format(c) for c in channels], sfreq=sfreq, **options)
    return onset_s, offset_s


def write_chbmit(root, subjects=6, duration_s=60):
    truth = {}
    for subject in range(subjects):
        case = f"chb{subject + 1:02}"
        channels = [channel.upper() for channel in MONTAGES["double_banana"]]
        path = root / case / f"{case}_01.edf"
        onset_s, offset_s = write_eeg(path, subject, duration_s, channels=channels)
        truth[path.stem] = [(onset_s, offset_s)]
        (path.parent / f"{case}-summary.txt").write_text(
            f"Data Sampling Rate: 256 Hz\n\nFile Name: {path.name}\nFile Start Time: 00:00:00\n"
            f"File End Time: {timedelta(seconds=duration_s)}\nNumber of Seizures in File: 1\n"
            f"Seizure Start Time: {onset_s} seconds\nSeizure End Time: {offset_s} seconds\n"
        )
    return truth


def write_tusz(root, subjects=6, duration_s=60, version=2):
    """Subjects go to train, dev, eval, train, ... in turn. Also writes `TUSZ_ONSET_TABLE`."""
    truth = {}
    table = [",".join(["pt_id", "fn", *(electrode.lower() for electrode in ELECTRODES)])]
    for subject in range(subjects):
        partition = root / "edf" / ("train", "dev", "eval")[subject % 3]
        if version == 2:
            person = "aaaaaa" + chr(ord("a") + subject // 26) + chr(ord("a") + subject % 26)
            folder = partition / person / "s001_2003" / "01_tcp_ar"
        else:
            person = f"{subject + 1:08}"
            folder = partition / "01_tcp_ar" / "000" / person / "s001_2003_01_01"
        path = folder / f"{person}_s001_t000.edf"
        channels = [channel.upper() for channel in (*ELECTRODES, *EARS)]
        sfreq = (250, 256, 400)[subject // 2 % 3]
        on_s, off_s = write_eeg(path, subject, duration_s, sfreq, "EEG {}-REF", channels)
        truth[path.stem] = [(on_s, off_s)]
        if version == 2:
            path.with_suffix(".csv_bi").write_text(
                f"# version = csv_v1.0.0\n# bname = {path.stem}\n"
                f"# duration = {duration_s:.2f} secs\n#\n"
                f"channel,start_time,stop_time,label,confidence\n"
                f"TERM,{on_s:.4f},{off_s:.4f},seiz,1.0000\n"
            )
        else:
            path.with_suffix(".tse").write_text(
                f"version = tse_v1.0.0\n\n0.0000 {on_s:.4f} bckg 1.0000\n"
                f"{on_s:.4f} {off_s:.4f} fnsz 1.0000\n{off_s:.4f} {duration_s:.4f} bckg 1.0000\n"
            )
        marks = [str(int(electrode in _onset_channels(subject))) for electrode in ELECTRODES]
        table.append(",".join([person, path.name, *marks]))
    (root / TUSZ_ONSET_TABLE).write_text("\n".join(table) + "\n")
    return truth


def write_siena(root, subjects=6, duration_s=60):
    """Every recording runs past midnight."""
    truth = {}
    start = datetime(2016, 1, 1, 23, 59, 50)
    for subject in range(subjects):
        patient = f"PN{subject:02}"
        path = root / patient / f"{patient}-1.edf"
        seizure = write_eeg(path, subject, duration_s, 512, "EEG {}", start=start)
        truth[path.stem] = [seizure]
        clocks = [f"{start + timedelta(seconds=s):%H.%M.%S}" for s in (0, duration_s, *seizure)]
        (path.parent / f"Seizures-list-{patient}.txt").write_text(
            f"{patient}\n\nSeizure n 1\nFile name: {path.name}\n"
            f"Registration start time: {clocks[0]}\nRegistration end time: {clocks[1]}\n"
            f"Seizure start time: {clocks[2]}\nSeizure end time: {clocks[3]}\n"
        )
    return truth


def write_bids(root, subjects=6, duration_s=60):
    truth = {}
    for subject in range(subjects):
        folder = root / f"sub-{subject:02}" / "ses-01" / "eeg"
        name = f"sub-{subject:02}_ses-01_task-szMonitoring_run-00"
        onset_s, offset_s = write_eeg(
            folder / f"{name}_eeg.edf", subject, duration_s, 256, "{}-Avg"
        )
        truth[name] = [(onset_s, offset_s)]
        (folder / f"{name}_events.tsv").write_text(
            "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
            f"{onset_s:.2f}\t{offset_s - onset_s:.2f}\tsz_foc\tn/a\t"
            f"{','.join(_onset_channels(subject))}\tn/a\t{duration_s:.2f}\n"
        )
    return truth


def write_helsinki(root, subjects=6, duration_s=60):
    """Rater A marks the truth; B starts a second sooner, and C ends a second later."""
    truth = {}
    cells = np.empty((1, subjects), object)
    for subject in range(subjects):
        path = root / f"eeg{subject + 1}.edf"
        onset_s, offset_s = write_eeg(path, subject, duration_s, label="EEG {}-REF")
        truth[path.stem] = [(onset_s, offset_s)]
        labels = cells[0, subject] = np.zeros((3, duration_s), np.uint8)
        labels[:, onset_s:offset_s] = labels[1, onset_s - 1] = labels[2, offset_s] = 1
    scipy.io.savemat(root / "annotations_2017.mat", {"annotat_new": cells})
    return truth


def write_clip(path, data, sfreq=399.6097561, **variables):
    """One Kaggle clip, with its channels' labels as a struct."""
    channels = {f"X_{i}": f"Ecog_c{i:03}" for i in range(1, len(data) + 1)}
    path.parent.mkdir(parents=True, exist_ok=True)
    content = {"data": data, "freq": sfreq, "channels": channels, **variables}
    scipy.io.savemat(path, content, do_compression=False)
    return path


def write_kaggle(root, subjects=4, duration_s=18, test_clips=0):
    truth = {}
    n_ictal = duration_s // 3
    counts = {"ictal": n_ictal, "interictal": duration_s - n_ictal, "test": test_clips}
    for subject in range(subjects):
        dog, rng = f"Dog_{subject + 1}", np.random.default_rng(subject)
        for kind, count in counts.items():
            for index in range(count):
                path = root / dog / f"{dog}_{kind}_segment_{index + 1}.mat"
                noise = rng.normal(0, 20, (16, 400))
                if kind == "ictal":
                    rhythm = np.sin(2 * np.pi * (np.arange(400) / 100 + rng.uniform(size=(16, 1))))
                    write_clip(path, noise + 120 * rhythm, latency=index)
                else:
                    write_clip(path, noise)
                truth[path.stem] = [(0, 1)] if kind == "ictal" else []
    return truth


def write_folder(root, subjects=6, duration_s=60):
    truth = {}
    table = ["file,subject,onset,offset"]
    for subject in range(subjects):
        path = root / f"night{subject + 1}.edf"
        onset_s, offset_s = write_eeg(path, subject, duration_s)
        truth[path.stem] = [(onset_s, offset_s)]
        table.append(f"{path.name},P{subject + 1},{onset_s},{offset_s}")
    (root / "seizures.csv").write_text("\n".join(table) + "\n")
    return truth


def seizures(corpus):
    """A corpus's events in the form that the writers return."""
    return {r.name: [(e.onset_s, e.offset_s) for e in r.events] for r in corpus.recordings}


def warned(corpus, *parts):
    """Whether one warning holds all the parts."""
    return any(all(part in warning for part in parts) for warning in corpus.warnings)


def _onset_channels(subject):
    return _RIGHT if subject % 2 else _LEFT


WRITERS = {
    "chbmit": write_chbmit,
    "tusz": write_tusz,
    "siena": write_siena,
    "bids": write_bids,
    "helsinki": write_helsinki,
    "kaggle": write_kaggle,
    "folder": write_folder,
}
