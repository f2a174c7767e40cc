"""Active learning on self-supervised features, replayed against known labels. See docs/copilot.md.

    python -m experiments.run --config=configs/copilot.py:quick

Without a variant it is the protocol of Xu et al. 2025, for an accelerator. `:quick` and `:study`
are for a CPU. `:kaggle` and `:kaggle_quick` need --config.data.root=DIR, with the dogs' folders.
`:chbmit` (which needs data.root too) and `:clinical` replay what `bundl annotate` does on scalp
EEG, in a few minutes; `:chbmit_swav` and `:clinical_swav` do so with SwAV.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["copilot"]
