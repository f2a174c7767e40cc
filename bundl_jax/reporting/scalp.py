"""Values per channel, drawn on a head by MNE."""

from collections.abc import Collection, Sequence

import mne
import numpy as np
from jaxtyping import Float
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from bundl_jax.data.montages import channel_positions

# The ring of electrodes that a scalp map's outline runs through.
_EQUATOR = ("Fp1", "Fp2", "T3", "T4", "O1", "O2")
_HEAD_RADIUS_M = 0.105
_RING = {"marker": "o", "markerfacecolor": "none", "markeredgecolor": "#00a0e9", "markersize": 8}


def draw_scalp_map(
    ax: Axes,
    channels: Sequence[str],
    values: Float[np.ndarray, "channels"],
    marked: Collection[str] = (),
) -> AxesImage:
    """Colours a head, nose up, from zero to the highest value, and rings the `marked` channels.

    A bipolar channel lies midway between its electrodes. Returns the image, for a colour bar.
    """
    positions = channel_positions(channels) - channel_positions(_EQUATOR).mean(axis=0)
    # MNE draws the head's outline in the colour of the axes' edges.
    with mne.use_log_level("error"), rc_context({"axes.edgecolor": "black"}):
        info = mne.create_info(list(channels), sfreq=1.0, ch_types="eeg")
        places = dict(zip(channels, positions, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        image, _ = mne.viz.plot_topomap(
            np.asarray(values, float),
            info,
            axes=ax,
            show=False,
            sphere=_HEAD_RADIUS_M,
            cmap="YlOrBr",
            vlim=(0, float(np.max(values)) or 1.0),
            contours=0,
            mask=np.array([channel in marked for channel in channels]),
            mask_params=_RING,
        )
    return image
