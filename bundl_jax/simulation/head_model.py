"""Lead fields: how strongly a dipole at each place shows at each electrode."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from jaxtyping import Float

from bundl_jax.data.montages import ELECTRODES, electrode_name, standard_montage_name
from bundl_jax.errors import UserError
from bundl_jax.storage import atomic_path

_SPHERE_FORMAT_VERSION = 1
_SPHERE_DIPOLES = 2000
# As shares of the scalp's radius; the brain ends at 0.9.
_CORTEX_RADII = (0.65, 0.8)
_LARGEST_TILT = np.radians(45)


@dataclass(frozen=True)
class LeadField:
    """Dipoles of fixed orientation.

    Attributes:
        positions: Metres from the head's centre: x to the right, y to the front, z up.
        gain: Volts per ampere-metre at `ELECTRODES`, against their average.
    """

    positions: Float[np.ndarray, "dipoles 3"]
    gain: Float[np.ndarray, "electrodes dipoles"]


def sphere_lead_field(cache_dir: Path) -> LeadField:
    """MNE's four-layer sphere, fitted to the 10-20 electrodes. Computed once per cache."""
    path = Path(cache_dir) / f"sphere-lead-field-v{_SPHERE_FORMAT_VERSION}.npy"
    try:
        table = np.load(path)
    except (OSError, ValueError, EOFError):
        table = _compute_sphere()
        with atomic_path(path) as partial:
            np.save(partial, table)
    return LeadField(positions=table[:, :3], gain=table[:, 3:].T)


def read_lead_field(path: Path) -> LeadField:
    """A user's MNE forward solution. It must hold the 19 electrodes; others are left aside."""
    if not path.is_file():
        raise UserError(f"No forward solution at {path}. Name a -fwd.fif file, or none at all.")
    try:
        forward = mne.read_forward_solution(path, verbose="error")
    except Exception as error:  # MNE's reader fails in many ways on a file of another kind.
        raise UserError(
            f"{path} is not an MNE forward solution ({error}). "
            "Save one with mne.write_forward_solution."
        ) from None
    rows = {electrode_name(name): row for row, name in enumerate(forward["sol"]["row_names"])}
    if missing := [name for name in ELECTRODES if name not in rows]:
        raise UserError(
            f"The forward solution {path} lacks {', '.join(missing)}. "
            "Compute it for all 19 electrodes of the 10-20 system."
        )
    positions = forward["source_rr"] - forward["source_rr"].mean(axis=0)
    normals = np.concatenate([space["nn"][space["vertno"]] for space in forward["src"]])
    gain = forward["sol"]["data"][[rows[name] for name in ELECTRODES]]
    if not mne.forward.is_fixed_orient(forward):
        # A volume grid gives every dipole the same placeholder for a normal.
        gain = _along(gain, _unit(positions) if np.allclose(normals, normals[0]) else normals)
    return LeadField(positions, gain - gain.mean(axis=0))


def _compute_sphere() -> Float[np.ndarray, "dipoles 3+electrodes"]:
    info = mne.create_info(list(ELECTRODES), 1.0, "eeg")
    info.set_montage(standard_montage_name(), verbose="error")
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")

    rng = np.random.default_rng(0)
    outward = _unit(rng.standard_normal((_SPHERE_DIPOLES, 3)))
    outward[:, 2] = np.abs(outward[:, 2])
    positions = outward * sphere.radius * rng.uniform(*_CORTEX_RADII, (_SPHERE_DIPOLES, 1))
    sideways = _unit(np.cross(outward, rng.standard_normal(outward.shape)))
    tilt = rng.uniform(0, _LARGEST_TILT, (_SPHERE_DIPOLES, 1))
    normals = np.cos(tilt) * outward + np.sin(tilt) * sideways

    space = mne.setup_volume_source_space(
        pos={"rr": positions + sphere["r0"], "nn": normals}, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, space, sphere, meg=False, verbose="error")
    gain = _along(forward["sol"]["data"], normals)
    return np.hstack([positions, (gain - gain.mean(axis=0)).T])


def _along(
    gain: Float[np.ndarray, "electrodes dipoles*3"], normals: Float[np.ndarray, "dipoles 3"]
) -> Float[np.ndarray, "electrodes dipoles"]:
    return np.einsum("edx,dx->ed", gain.reshape(len(gain), -1, 3), normals)


def _unit(vectors: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3"]:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
