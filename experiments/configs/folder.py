"""A lab's own recordings, labelled by one table or by the EDF files' own annotations.

    bundl inspect DIR
    python -m experiments.run --config=configs/folder.py --config.data.root=DIR

For bipolar recordings, add --config.preprocessing.montage=double_banana. For labels from
`bundl annotate`, its `export` prints the whole command.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["folder"]
