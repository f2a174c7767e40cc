"""The same as `bundl train`, which has the flags.

python -m experiments.run --config=configs/chbmit.py --config.data.root=DIR --workdir=OUT
"""

import sys
from collections.abc import Sequence

from bundl_jax import console
from bundl_jax.cli import train


def main(argv: Sequence[str] | None = None) -> None:
    with console.command():
        train.main(sys.argv[1:] if argv is None else argv, "python -m experiments.run")


if __name__ == "__main__":
    main()
