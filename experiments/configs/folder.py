"""A lab's own recordings, labelled by one table or by the files' own annotations.

    bundl inspect DIR
    python -m experiments.run --config=configs/folder.py --config.data.root=DIR

The montage is the one that the files open in, unless --config.preprocessing.montage gives one.
`:recommended` is our best recipe for scalp EEG, and uses the double banana.
For labels from `bundl annotate`, its `export` prints the whole command.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["folder"]
