"""The last release, taken from the git history and run as its users ran it."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest

RELEASE = "0c9bb2c"


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """Its source tree."""
    try:
        command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASE]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        reason = f"Needs git and a clone that has commit {RELEASE}; try `git fetch --unshallow`."
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder
