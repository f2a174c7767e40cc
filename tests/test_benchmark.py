import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bundl_jax

torch = pytest.importorskip("torch")


def test_the_baseline_computes_our_bundl_loss_and_leaves_its_statistics_alone():
    from scripts.torch_baseline import bundl_loss

    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.BatchNorm1d(3), torch.nn.Linear(3, 2))
    signals, labels = torch.randn(8, 3), torch.tensor([0.0, 1.0] * 4)
    loss = bundl_loss(network, signals, labels)
    assert network[0].num_batches_tracked == 1

    logits = network(signals).diff()[:, 0].detach().numpy()
    p = 1 / (1 + np.exp(-logits))
    z = -(p * np.log2(p) + (1 - p) * np.log2(1 - p))
    assert loss.item() == pytest.approx(bundl_jax.bundl_loss(logits, labels.numpy(), p, z).mean())


def test_the_benchmark_prints_its_json():
    script = Path(__file__).parents[1] / "scripts" / "benchmark.py"
    small = ("--model=deepsoz", "--task=cel_step", "--windows=4", "--seconds=0", "--json")
    (row,) = json.loads(subprocess.check_output([sys.executable, script, *small]))
    assert (row["model"], row["task"]) == ("deepsoz", "cel_step")
    assert row["speedup"] == row["torch_s"] / row["ours_s"]
