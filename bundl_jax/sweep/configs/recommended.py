"""The variant `recommended`: our best recipe for real scalp EEG."""

from ml_collections import ConfigDict


def make_recommended(config: ConfigDict) -> None:
    """Changes a corpus's config, whose dataset and montage are set."""
    config.data.seizure_free = True
    config.grid.model = ("deepsoz",)
    config.grid.method = ("cel",)
    config.grid.learning_rate = (1e-3,)
    config.grid.skip = ()
    config.cv.update(folds=4, repeats=3)
    config.train.update(pretrain_epochs=0, epochs=10, start_from="simulator")
