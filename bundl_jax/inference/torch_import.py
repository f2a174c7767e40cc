"""Turning the published PyTorch state dicts of DeepSOZ and the CNN into saved models."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np

from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError
from bundl_jax.inference.saved_model import SavedModel
from bundl_jax.models import Architecture, cnn
from bundl_jax.models.base import Variables
from bundl_jax.storage import file_sha256

_PREFIX = "detector."
_WIDTH = 200
_SUPPORTED = "Only the published DeepSOZ (txlstm_*) and CNN (cnnblstm_*) can be imported."


def import_checkpoint(path: str | Path) -> SavedModel:
    """The detector in a `torch.save`d state dict, with the preprocessing that it expects."""
    path = Path(path)
    state = _read_state_dict(path)
    try:
        architecture, variables = variables_from_state_dict(state)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    origin = {"imported_from": path.name, "sha256": file_sha256(path)}
    return SavedModel(architecture, variables, Preprocessing(normalize="recording"), origin=origin)


def variables_from_state_dict(state: Mapping[str, np.ndarray]) -> tuple[Architecture, Variables]:
    """The 19-channel network that the keys describe, and its weights in float32.

    Raises:
        UserError: A key is missing or left over, or its value has the wrong shape or is not finite.
    """
    weights = _Weights(state)
    if "pos_encoder.weight" in weights.unused:
        localize = "hc_linear.weight" in weights.unused
        architecture = Architecture("deepsoz", ELECTRODES, localize=localize)
        variables = _deepsoz(weights, localize)
    elif "conv5a.weight" in weights.unused:
        architecture, variables = Architecture("cnn", ELECTRODES), _cnn(weights)
    else:
        found = name_a_few(list(state), 3) or "none"
        raise UserError(f"The keys ({found}) are those of no known network. {_SUPPORTED}")
    if weights.unused:
        raise UserError(
            f"{architecture.name} has no place for {name_a_few(list(weights.unused))}. {_SUPPORTED}"
        )
    return architecture, jax.tree.map(lambda x: np.ascontiguousarray(x, np.float32), variables)


class _Weights:
    """Hands out a state dict's arrays in our layout, checked, and each only once."""

    def __init__(self, state: Mapping[str, np.ndarray]) -> None:
        self.unused: dict[str, np.ndarray] = {}
        for key, value in state.items():
            name = key.removeprefix(_PREFIX)
            if name in self.unused:
                raise UserError(f"{name} occurs both with and without {_PREFIX!r}. Keep one.")
            if not name.endswith(".num_batches_tracked"):
                self.unused[name] = value

    def take(self, key: str, *shape: int) -> np.ndarray:
        if key not in self.unused:
            raise UserError(f"The key {key} is missing. {_SUPPORTED}")
        value = np.asarray(self.unused.pop(key), np.float64)
        if value.shape != shape:
            raise UserError(f"{key} has the shape {value.shape}, not {shape}. {_SUPPORTED}")
        if not np.isfinite(value).all():
            raise UserError(f"{key} holds NaN or infinity. Use another checkpoint.")
        return value

    def layer(self, name: str, outputs: int, *inputs: int) -> Variables:
        """A linear layer or convolution. Our kernels have PyTorch's axes in reverse."""
        return {
            "kernel": self.take(f"{name}.weight", outputs, *inputs).T,
            "bias": self.take(f"{name}.bias", outputs),
        }

    def norm(self, name: str, width: int) -> Variables:
        return {
            "scale": self.take(f"{name}.weight", width),
            "bias": self.take(f"{name}.bias", width),
        }

    def lstm(self, name: str, layer: int, inputs: int, hidden: int) -> Variables:
        def both_ways(kind: str, *columns: int) -> np.ndarray:
            keys = [f"{name}.{kind}_l{layer}{direction}" for direction in ("", "_reverse")]
            return np.stack([self.take(key, 4 * hidden, *columns).T for key in keys])

        return {
            "kernel": both_ways("weight_ih", inputs),
            "recurrent": both_ways("weight_hh", hidden),
            "bias": both_ways("bias_ih") + both_ways("bias_hh"),
        }


def _deepsoz(weights: _Weights, localize: bool) -> Variables:
    attention = "tx_encoder.self_attn"
    qkv_kernel = weights.take(f"{attention}.in_proj_weight", 3 * _WIDTH, _WIDTH)
    params = {
        "embedding": weights.take("pos_encoder.weight", len(ELECTRODES) + 1, _WIDTH),
        "qkv_kernel": qkv_kernel.reshape(3, _WIDTH, _WIDTH).swapaxes(1, 2),
        "qkv_bias": weights.take(f"{attention}.in_proj_bias", 3 * _WIDTH).reshape(3, _WIDTH),
        "attention_out": weights.layer(f"{attention}.out_proj", _WIDTH, _WIDTH),
        "attention_norm": weights.norm("tx_encoder.norm1", _WIDTH),
        "expand": weights.layer("tx_encoder.linear1", 256, _WIDTH),
        "contract": weights.layer("tx_encoder.linear2", _WIDTH, 256),
        "output_norm": weights.norm("tx_encoder.norm2", _WIDTH),
        "lstm": weights.lstm("multi_lstm", 0, _WIDTH, 100),
        "classifier": weights.layer("multi_linear", 2, 200),
    }
    if localize:
        params["localizer"] = weights.layer("hc_linear", 1, _WIDTH)
    return {"params": params, "batch_stats": {}}


def _cnn(weights: _Weights) -> Variables:
    params, statistics = {}, {}
    inputs = len(ELECTRODES)
    for width in cnn.WIDTHS:
        for block in (f"{width}a", f"{width}b"):
            params[f"conv{block}"] = weights.layer(f"conv{block}", width, inputs, 3)
            params[f"norm{block}"] = weights.norm(f"bn{block}", width)
            statistics[f"norm{block}"] = {
                name: weights.take(f"bn{block}.running_{name}", width) for name in ("mean", "var")
            }
            inputs = width
    for layer in range(2):
        params[f"lstm{layer}"] = weights.lstm("lstm", layer, 40, 20)
    params["classifier"] = weights.layer("fc1", 2, 40)
    return {"params": params, "batch_stats": statistics}


def _read_state_dict(path: Path) -> dict[str, np.ndarray]:
    if not path.is_file():
        raise UserError(f"There is no file {path}. Give a checkpoint, such as a .pth.tar file.")
    try:
        import torch
    except ImportError:
        raise UserError(
            f"Reading {path} needs PyTorch. Install it with `pip install torch`; "
            "the imported model runs without it."
        ) from None
    remedy = "Give a file written by torch.save(model.state_dict(), path)."
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            state = torch.load(file, weights_only=True, map_location="cpu")
        except Exception:  # Its errors are of many kinds, and advise turning `weights_only` off.
            raise UserError(
                f"{path} is not a PyTorch state dict, or is damaged; whole pickled models are "
                f"not loaded, since they can run code. {remedy}"
            ) from None
    if not isinstance(state, Mapping):
        raise UserError(f"{path} holds a {type(state).__name__}, not a state dict. {remedy}")
    for key, value in state.items():
        if not isinstance(key, str) or not isinstance(value, torch.Tensor):
            raise UserError(
                f"{path} is not a state dict: it maps {key!r} to {type(value).__name__}. {remedy}"
            )
    return {key: value.detach().double().numpy() for key, value in state.items()}
