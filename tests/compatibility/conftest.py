"""The last release, run as its users ran it.

It is kept as an archive, since a shallow clone or an export has no history to take it from:

    git archive 0c9bb2c bundl_jax experiments scripts | xz -9e > release.tar.xz
"""

import tarfile
from pathlib import Path

import pytest

RELEASE = "0c9bb2c"


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """Its source tree."""
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(Path(__file__).with_name("release.tar.xz")) as files:
        # Where git notes the commit.
        assert files.pax_headers["comment"].startswith(RELEASE)
        files.extractall(folder, filter="data")
    return folder
