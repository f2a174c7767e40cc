import os
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pytest

from bundl_jax.data import filtering
from bundl_jax.data.cache import prepare, prepare_signal
from bundl_jax.data.edf import EdfSource
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
from bundl_jax.errors import UserError
from tests.support.edf import write_edf

DEFAULT = Preprocessing()
MICROVOLTS = Preprocessing(clip_sd=0, normalize="none")


@dataclass
class Sines:
    """A source, and its own signal, of any length; it counts how often it is opened."""

    amplitude: float = 10.0
    n_samples: int = 256 * 30
    opened: list = field(default_factory=list)
    channels, sfreq, warnings = ELECTRODES, 256.0, ("A repair.",)

    def identity(self):
        return {"amplitude": self.amplitude}

    def open(self, montage, interpolate=False):
        self.opened.append(montage)
        return self

    def read(self, start, stop):
        wave = np.sin(2 * np.pi * 7.3 * np.arange(start, stop) / self.sfreq)
        return self.amplitude * np.outer(np.linspace(1, 2, 19), wave)


def recording(subject="a", amplitude=10.0, duration_s=10, start_s=0.0):
    return Recording(f"{subject}_1", subject, duration_s, source=Sines(amplitude), start_s=start_s)


def windows(prepared):
    return prepared.windows(0, prepared.n_windows)


def test_normalization(tmp_path):
    recordings = [recording("a", 10), recording("b", 50), recording("a", 30, duration_s=20)]
    for one in recordings:
        one.source.n_samples = 256 * one.duration_s
    plain = [windows(p) for p in prepare(recordings, Preprocessing(normalize="none"), tmp_path)]
    prepared = prepare(recordings, DEFAULT, tmp_path)
    assert [p.recording for p in prepared] == recordings
    pooled = np.concatenate([plain[0], plain[2]])
    for result, samples, group in zip(prepared, plain, [pooled, plain[1], pooled], strict=True):
        assert windows(result).dtype == np.float32
        expected = (samples - group.mean()) / group.std()
        np.testing.assert_allclose(windows(result), expected, atol=1e-5)
    for result in prepare(recordings, Preprocessing(normalize="recording"), tmp_path):
        assert windows(result).std() == pytest.approx(1, abs=1e-5)


def test_only_what_changes_the_samples_rebuilds(tmp_path):
    one = recording()
    for settings in [{}, {}, {"window_s": 4, "overlap_s": 3}, {"normalize": "none"}]:
        assert prepare([one], Preprocessing(**settings), tmp_path)[0].warnings == ("A repair.",)
    assert len(one.source.opened) == 1
    prepare([one], Preprocessing(high_hz=25), tmp_path)
    prepare([replace(one, start_s=1), replace(one, duration_s=9)], DEFAULT, tmp_path)
    assert len(one.source.opened) == 4


def test_a_changed_file_is_read_again(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    recordings = [Recording("a", "a", 10, source=EdfSource(path))]
    before = windows(prepare(recordings, DEFAULT, tmp_path)[0])
    os.utime(write_edf(path, seed=1), (1, 1))
    assert not np.allclose(windows(prepare(recordings, DEFAULT, tmp_path)[0]), before)


def test_overlapping_windows_and_ranges(tmp_path):
    seconds = windows(prepare([recording()], DEFAULT, tmp_path)[0])
    (prepared,) = prepare([recording()], Preprocessing(window_s=4, overlap_s=1), tmp_path)
    assert prepared.n_windows == 3
    expected = [np.hstack(seconds[first : first + 4]) for first in (0, 3, 6)]
    np.testing.assert_array_equal(windows(prepared), expected)
    np.testing.assert_array_equal(prepared.windows(1, 99), expected[1:])
    assert prepared.windows(2, 2).shape == (0, 19, 800)


def test_a_crop_is_filtered_in_its_context(tmp_path):
    whole, crop = prepare(
        [recording(duration_s=30), recording(start_s=12.5, duration_s=5)], MICROVOLTS, tmp_path
    )
    expected = np.hstack(windows(whole))[:, 2500:3500]
    np.testing.assert_allclose(np.hstack(windows(crop)), expected, atol=1e-5)


def test_a_span_may_overrun_by_rounding_only(tmp_path):
    (prepared,) = prepare([recording(start_s=20.01)], DEFAULT, tmp_path)
    assert windows(prepared).shape == (10, 19, 200)
    with pytest.raises(UserError, match="a_1: The span from 21 to 31 s is outside the signal's 30"):
        prepare([recording(start_s=21)], DEFAULT, tmp_path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        lambda content: content[:5000] + b"rot!" + content[5004:],
        lambda content: content.replace(b"A repair", b"Anything"),
    ],
)
def test_a_damaged_entry_is_rebuilt(tmp_path, damage):
    one = recording()
    expected = windows(prepare([one], DEFAULT, tmp_path)[0])
    (path,) = tmp_path.rglob("*.bin")
    path.write_bytes(damage(path.read_bytes()))
    left_by_a_kill = path.with_name(".partial-1.bin")
    left_by_a_kill.touch()
    np.testing.assert_array_equal(windows(prepare([one], DEFAULT, tmp_path)[0]), expected)
    assert len(one.source.opened) == 2
    assert not left_by_a_kill.exists()


def test_a_copied_cache_is_used(tmp_path):
    one = recording()
    (prepared,) = prepare([one], DEFAULT, tmp_path / "old")
    shutil.copytree(tmp_path / "old", tmp_path / "new", copy_function=shutil.copyfile)
    prepare([one], DEFAULT, tmp_path / "new")
    assert len(one.source.opened) == 1
    shutil.rmtree(tmp_path / "old")
    with pytest.raises(UserError, match="removed or cut short while in use"):
        windows(prepared)


def test_bad_files_are_named_after_the_good_ones_are_cached(tmp_path):
    good = recording()
    bad = [Recording("labels_only", "b", 10)]
    for index in range(6):
        (tmp_path / f"{index}.edf").touch()
        bad.append(Recording(str(index), "b", 10, source=EdfSource(tmp_path / f"{index}.edf")))
    expected = r"(?s)7 of 8 recordings.*labels_only.*0\.edf is empty.*and 2 more"
    with pytest.raises(UserError, match=expected):
        prepare([*bad, good], DEFAULT, tmp_path, workers=2)
    prepare([good], DEFAULT, tmp_path)
    assert len(good.source.opened) == 1


def test_two_processes_share_a_cache(tmp_path):
    for seed in range(4):
        write_edf(tmp_path / f"{seed}.edf", seed=seed)
    # No main guard, as in a user's script.
    script = """
import sys, zlib
from pathlib import Path
from bundl_jax.data.cache import prepare
from bundl_jax.data.edf import EdfSource
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
files = [Recording(str(n), "a", 10, source=EdfSource(Path(f"{n}.edf"))) for n in range(4)]
print([zlib.crc32(p.windows(0, 10)) for p in prepare(files, Preprocessing(), Path("cache"), 2)])
assert "jax" not in sys.modules
"""
    command = [sys.executable, "-c", script]
    runs = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (run.communicate()[0] for run in runs)
    assert [run.returncode for run in runs] == [0, 0]
    assert first == second and first.count(b"\n") == 1
    assert len(list(tmp_path.rglob("*.bin"))) == 4


@pytest.mark.skipif(sys.platform != "linux", reason="Reads /proc.")
def test_nothing_stays_open_or_mapped(tmp_path):
    prepared = prepare([recording(amplitude=a) for a in range(1, 4)], DEFAULT, tmp_path)
    kept = [windows(p) for p in prepared]
    assert all(type(array) is np.ndarray and array.flags.c_contiguous for array in kept)
    assert str(tmp_path) not in Path("/proc/self/maps").read_text()
    assert not [fd for fd in Path("/proc/self/fd").iterdir() if tmp_path in fd.resolve().parents]


def test_memory_does_not_grow_with_length(tmp_path, monkeypatch):
    monkeypatch.setattr(filtering, "PIECE_SAMPLES", 2**13)
    peaks = []
    for minutes in (2, 20):
        tracemalloc.start()
        prepare_signal(Sines(n_samples=minutes * 60 * 256), DEFAULT, tmp_path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_signal_is_prepared_like_a_recording(tmp_path):
    expected = windows(prepare([recording(duration_s=30)], DEFAULT, tmp_path)[0])
    np.testing.assert_array_equal(windows(prepare_signal(Sines(), DEFAULT, tmp_path)), expected)
    with pytest.raises(UserError, match="not those of the 'tcp' montage"):
        prepare_signal(Sines(), Preprocessing(montage="tcp"), tmp_path)
