"""Locks on a file system without `flock`."""

import errno
import fcntl
import subprocess
import sys

import pytest
from filelock import Timeout

from bundl_jax import locks

LEASE_S = 4.0
DIES_ON_ANOTHER_NODE = f"""
import os, socket, sys
socket.gethostname = lambda: "another-node"
from filelock import SoftFileLease
lease = SoftFileLease(sys.argv[1], lease_duration={LEASE_S}).acquire()
os._exit(0)
"""


@pytest.fixture(autouse=True)
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "LEASE_S", LEASE_S)


@pytest.mark.parametrize("wait", [True, False])
def test_the_lock_of_a_process_that_died_on_another_node_is_taken_over(tmp_path, wait):
    marker = tmp_path / "lock.lease"
    subprocess.run([sys.executable, "-c", DIES_ON_ANOTHER_NODE, marker], check=True)
    assert "another-node" in marker.read_text()
    with locks.file_lock(tmp_path / "lock", wait=wait):
        assert "another-node" not in marker.read_text()
    assert not marker.exists()


def test_a_living_holder_keeps_its_lock(tmp_path):
    with locks.file_lock(tmp_path / "lock"), pytest.raises(Timeout):
        locks.file_lock(tmp_path / "lock", wait=False)
