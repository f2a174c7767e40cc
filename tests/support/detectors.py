"""Detectors for the tests of prediction, made in PyTorch, which has nothing to compile."""

import functools

import numpy as np
import pytest

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.inference import SavedModel
from bundl_jax.inference.torch_import import variables_from_state_dict

torch = pytest.importorskip("torch")
baseline = pytest.importorskip("scripts.torch_baseline")

# On tensors this small, more threads only wait for each other.
torch.set_num_threads(1)

SEQUENCE_WINDOWS = 64


def eeg_with_seizures(duration_s, seizures, sfreq=256, seed=0):
    """Noise, with a 5 Hz rhythm on the first eight electrodes during each `(on, off)`."""
    time_s = np.arange(round(duration_s * sfreq)) / sfreq
    signals = np.random.default_rng(seed).normal(0, 20, (len(ELECTRODES), len(time_s)))
    for onset_s, offset_s in seizures:
        during = (onset_s <= time_s) & (time_s < offset_s)
        signals[:8] += 30 * np.sin(2 * np.pi * 5 * time_s) * during
    return signals


def as_saved_model(state):
    architecture, variables = variables_from_state_dict({k: v.numpy() for k, v in state.items()})
    return SavedModel(architecture, variables, Preprocessing(), SEQUENCE_WINDOWS, samples=3)


@functools.cache
def trained_cnn():
    """A CNN, in float64, that has learnt to find the rhythm of `eeg_with_seizures`.

    Its seizures pause for two seconds, so it needs its LSTM to see that they go on.
    """
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    network = baseline.CNN(ELECTRODES)
    optimizer = torch.optim.Adam(network.parameters(), 1e-2)
    rhythm = np.outer(np.arange(19) < 8, np.sin(2 * np.pi * 5 * np.arange(200) / 200))
    rhythm -= rhythm.mean(axis=0)
    for _ in range(100):
        onset, length = rng.integers(0, 18), rng.integers(8, 15)
        labels = (np.arange(32) >= onset) & (np.arange(32) < onset + length)
        pause = onset + rng.integers(2, length - 3)
        visible = labels & ~np.isin(np.arange(32), [pause, pause + 1])
        signals = rng.normal(0, 0.8, (32, 19, 200)) + 2.5 * visible[:, None, None] * rhythm
        batch = (torch.tensor(x[None], dtype=torch.float32) for x in (signals, labels))
        optimizer.zero_grad()
        baseline.cel_loss(network, *batch).backward()
        optimizer.step()
    return network.double().eval().requires_grad_(False)


@functools.cache
def random_deepsoz():
    """The detector and its localization head, in float64, with no parameter at 0 or 1."""
    torch.manual_seed(0)
    modules = torch.nn.ModuleList([baseline.DeepSOZ(ELECTRODES), torch.nn.Linear(200, 1)])
    for parameter in modules.double().eval().requires_grad_(False).parameters():
        parameter += 0.05 * torch.randn_like(parameter)
    return tuple(modules)


def localizer_state(prefix="detector."):
    detector, head = random_deepsoz()
    return detector.state_dict(prefix=prefix) | head.state_dict(prefix="hc_linear.")


def torch_probability(network, windows):
    return network(torch.tensor(windows[None]).double())[0].softmax(-1)[:, 1].numpy()


def torch_onset_map(windows, inside=slice(None)):
    """The published pooling, over the windows `inside`."""
    detector, head = random_deepsoz()
    signals = torch.tensor(windows).double()
    tokens = torch.nn.functional.pad(signals, (0, 0, 0, 1)) + detector.pos_encoder.weight
    scores = head(detector.tx_encoder(tokens)[inside, :-1])[..., 0]
    weights = detector(signals[None])[0, inside, 1].softmax(0)
    return (weights @ scores).sigmoid().numpy()
