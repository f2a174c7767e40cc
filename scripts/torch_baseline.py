"""The networks and training steps in stock PyTorch, for the benchmark and parity tests.

Attribute names follow the published checkpoints. Inputs are [batch, windows, channels, samples];
outputs are two logits per window.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from bundl_jax.models import spectra, spectral
from bundl_jax.models.scalp_graph import neighbours

EPSILON = 1e-3


class DeepSOZ(nn.Module):
    def __init__(self, channels: Sequence[str], dropout: float = 0.2) -> None:
        super().__init__()
        self.pos_encoder = nn.Embedding(len(channels) + 1, 200)
        self.tx_encoder = nn.TransformerEncoderLayer(200, 8, 256, dropout, batch_first=True)
        self.multi_lstm = nn.LSTM(200, 100, batch_first=True, bidirectional=True)
        self.multi_linear = nn.Linear(200, 2)

    def forward(self, signals: Tensor) -> Tensor:
        tokens = functional.pad(signals.flatten(0, 1), (0, 0, 0, 1)) + self.pos_encoder.weight
        summary = self.tx_encoder(tokens)[:, -1].unflatten(0, signals.shape[:2])
        return self.multi_linear(self.multi_lstm(summary)[0])


class CNN(nn.Module):
    WIDTHS = (5, 10, 20, 40)

    def __init__(self, channels: Sequence[str], dropout: float = 0.2) -> None:
        super().__init__()
        inputs = len(channels)
        for width in self.WIDTHS:
            for half in "ab":
                self.add_module(f"conv{width}{half}", nn.Conv1d(inputs, width, 3, padding=1))
                self.add_module(f"bn{width}{half}", nn.BatchNorm1d(width))
                inputs = width
        self.lstm = nn.LSTM(40, 20, num_layers=2, batch_first=True, bidirectional=True)
        self.dropout = nn.Dropout(dropout)
        self.fc1 = nn.Linear(40, 2)

    def forward(self, signals: Tensor) -> Tensor:
        x = signals.flatten(0, 1)
        for width in self.WIDTHS:
            for half in "ab":
                x = functional.leaky_relu(self.get_submodule(f"conv{width}{half}")(x))
                x = self.get_submodule(f"bn{width}{half}")(x)
            x = functional.max_pool1d(x, 2)
        x = x.mean(-1).unflatten(0, signals.shape[:2])
        return self.fc1(self.dropout(self.lstm(x)[0]))


class GraphLayer(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.temporal = nn.Conv1d(inputs, width, 3, padding=1)
        self.norm = nn.BatchNorm1d(width)
        self.combine = nn.Conv1d(2 * width, width, 1)

    def forward(self, x: Tensor, table: Tensor) -> Tensor:
        own = self.norm(self.temporal(x.flatten(0, 1))).unflatten(0, x.shape[:2])
        around = own.index_select(1, table.flatten()).unflatten(1, table.shape)
        both = functional.leaky_relu(torch.cat([own, around.amax(2)], dim=2))
        return functional.leaky_relu(self.combine(both.flatten(0, 1))).unflatten(0, x.shape[:2])


class TGCN(nn.Module):
    WIDTHS = (32, 32, 64, 64, 128, 128, 256, 256)

    def __init__(self, channels: Sequence[str], dropout: float = 0.2) -> None:
        super().__init__()
        graph = neighbours(tuple(channels))
        degree = max(map(len, graph))
        # Repeating a neighbour fills the table and leaves the maximum as it is.
        self.table = torch.tensor([row + row[:1] * (degree - len(row)) for row in graph])
        self.layers = nn.ModuleList(map(GraphLayer, (200, *self.WIDTHS), self.WIDTHS))
        self.head = nn.Sequential(
            nn.Linear(256, 512),
            nn.Dropout(dropout),
            nn.Linear(512, 512),
            nn.Dropout(dropout),
            nn.Linear(512, 2),
        )

    def forward(self, signals: Tensor) -> Tensor:
        x = signals.permute(0, 2, 3, 1)
        for layer in self.layers:
            x = layer(x, self.table)
        return self.head(x.mean(1).transpose(1, 2))


class Spectral(nn.Module):
    """Ours, as one would write it in PyTorch. It takes no padding, and no flat stretches."""

    def __init__(self, channels: Sequence[str], dropout: float = 0.1) -> None:
        super().__init__()
        width, self.dropout = spectral.WIDTH, nn.Dropout(dropout)
        self.bands = nn.Linear(2 * (len(spectra.BAND_EDGES_HZ) - 1), width)
        self.scalp, self.pooled = nn.Linear(width, width), nn.Linear(2 * width, width)
        self.norm, self.classifier = nn.LayerNorm(width), nn.Linear(width, 1)
        for dilation in spectral.CHANNEL_DILATIONS:
            self.add_module(f"channel{dilation}", nn.Linear(width, width))
        for dilation in spectral.TIME_DILATIONS:
            self.add_module(f"norm{dilation}", nn.LayerNorm(width))
            self.add_module(f"time{dilation}", nn.Linear(3 * width, width))

    def forward(self, signals: Tensor) -> Tensor:
        x = self.bands(_contrasts(signals))
        x = functional.relu(x + self.scalp(x.mean(2, keepdim=True)))
        for dilation in spectral.CHANNEL_DILATIONS:
            before, own, after = _taps(x, dilation)
            x = x + functional.relu(self.get_submodule(f"channel{dilation}")(before + own + after))
        x = self.pooled(self.dropout(torch.cat([x.mean(2), x.amax(2)], -1)))
        for dilation in spectral.TIME_DILATIONS:
            taps = torch.cat(_taps(self.get_submodule(f"norm{dilation}")(x), dilation), -1)
            mixed = self.get_submodule(f"time{dilation}")(taps)
            x = x + self.dropout(functional.gelu(mixed, approximate="tanh"))
        return functional.pad(self.classifier(self.norm(x)), (1, 0))


def _taps(x: Tensor, dilation: int) -> list[Tensor]:
    padded = functional.pad(x, (0, 0) * (x.dim() - 2) + (dilation, dilation))
    return [padded[:, tap * dilation :][:, : x.shape[1]] for tap in range(3)]


def _contrasts(signals: Tensor) -> Tensor:
    """Log band powers, less their mean over bands and less their baseline."""
    windows, sfreq = signals.shape[1], signals.shape[3]
    traces = functional.pad(signals.transpose(1, 2).flatten(2), (sfreq - sfreq // 2, sfreq // 2))
    hann = torch.sin(torch.pi * (torch.arange(2 * sfreq).to(signals) + 0.5) / (2 * sfreq)) ** 2
    spectrum = torch.fft.rfft(traces.unfold(-1, 2 * sfreq, sfreq).transpose(1, 2) * hann)
    power = (spectrum.abs() * torch.arange(sfreq + 1).to(signals) / (10 * sfreq)) ** 2
    bins = [round(2 * hz) for hz in spectra.BAND_EDGES_HZ]
    power = torch.stack([power[..., a:b].mean(-1) for a, b in pairwise(bins)], -1) + 1e-7

    def average(weights: Tensor, x: Tensor) -> Tensor:
        return torch.einsum("ts,bscf->btcf", (weights / weights.sum(1, keepdim=True)).to(x), x)

    lag = (torch.arange(windows)[:, None] - torch.arange(windows)).to(signals)
    near = (1 - (lag / (spectra.BASELINE_REACH + 1)) ** 2).clamp(min=0)
    own = -average(near, 1 / average(lag.abs() <= spectra.SMOOTHING_REACH, power)).log()
    own_share, log_power = min(windows / 60, 1), power.log()
    references = log_power.mean(-1, keepdim=True), own_share * own + (1 - own_share) * 2
    return torch.cat([log_power - reference for reference in references], -1).clamp(-8, 8)


NETWORKS: dict[str, Callable[..., nn.Module]] = {
    "deepsoz": DeepSOZ,
    "cnn": CNN,
    "tgcn": TGCN,
    "spectral": Spectral,
}


def cel_loss(network: nn.Module, signals: Tensor, labels: Tensor) -> Tensor:
    logits = network(signals)
    return functional.binary_cross_entropy_with_logits(logits[..., 1] - logits[..., 0], labels)


def bundl_loss(network: nn.Module, signals: Tensor, labels: Tensor, samples: int = 10) -> Tensor:
    """BUNDL under over-segmentation, with one full no-grad pass per dropout sample."""
    with torch.no_grad():
        running = [buffer.clone() for buffer in network.buffers()]
        draws = torch.stack([network(signals).softmax(-1)[..., 1] for _ in range(samples)])
        for buffer, saved in zip(network.buffers(), running, strict=True):
            buffer.copy_(saved)
        draws = draws.clamp(EPSILON, 1 - EPSILON)
        entropy = -(draws * draws.log() + (1 - draws) * (1 - draws).log()) / math.log(2)
        mean, z, given = draws.mean(0), entropy.mean(0), labels.clamp(EPSILON, 1 - EPSILON)
        if_seizure = z * mean + (1 - z) * given
        if_background = EPSILON * mean + (1 - EPSILON) * given
        target = given * if_seizure + (1 - given) * if_background
    return cel_loss(network, signals, target)
