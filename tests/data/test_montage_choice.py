import pytest

from bundl_jax.data.formats import file_source
from bundl_jax.data.montage_choice import choose_montage
from bundl_jax.data.montages import ELECTRODES, MONTAGES
from bundl_jax.data.recording import Recording
from tests.support.edf import write_edf

BANANA = MONTAGES["double_banana"]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([ELECTRODES, ELECTRODES], "average"),
        ([ELECTRODES, BANANA], "double_banana"),
        ([BANANA, BANANA, ["ECG"]], "double_banana"),
        # A missing electrode is to be named, not hidden by taking channels as they come.
        ([ELECTRODES[1:], ELECTRODES[:-1]], "average"),
        ([["LA1", "LA2", "C3"], ["RH1", "RH2", "RH3"]], "as_recorded_3"),
    ],
)
def test_the_montage_that_the_files_open_in(tmp_path, files, expected):
    paths = [write_edf(tmp_path / f"{i}.edf", labels=f, duration_s=1) for i, f in enumerate(files)]
    recordings = [Recording(path.stem, "p", 1, source=file_source(path)) for path in paths]
    assert choose_montage(recordings) == expected
