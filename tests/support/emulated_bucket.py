"""A sweep on a storage emulator. Run it only under `unshare --net`, which it checks.

Google's libraries may look for credentials and a metadata server; there they can reach nothing.
"""

import fcntl
import os
import signal
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

URL = "gs://lab/runs/first"
ENVIRONMENT = {
    "STORAGE_EMULATOR_HOST": "http://127.0.0.1:9023",
    "FSSPEC_GCS_TOKEN": "anon",
    # These features need a gRPC service that the emulator lacks.
    "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
}
TINY = """
import runpy
from bundl_jax import locks
from bundl_jax.sweep import bucket_workdir
locks.LEASE_S, bucket_workdir.UPLOAD_EVERY_S = 3, 1
runpy.run_module("tests.support.tiny", run_name="__main__")
"""


def start_emulator():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "Not in an empty namespace."
    set_flags, up = 0x8914, 1
    with socket.socket() as probe:
        fcntl.ioctl(probe, set_flags, struct.pack("16sH22x", b"lo", up))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    os.environ.update(ENVIRONMENT)
    from gcp_storage_emulator.server import create_server

    return create_server("127.0.0.1", 9023, in_memory=True, default_bucket="lab")


def sweep(*arguments, status):
    command = [sys.executable, "-c", TINY, f"--workdir={URL}", *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert ended.returncode == status, ended.stderr
    return ended.stdout + ended.stderr


def main(folder):
    """Leaves the bucket's content in `folder/bucket`, and a local run in `folder/local`."""
    from bundl_jax.bucket.objects import Objects
    from bundl_jax.cli.main import main as bundl
    from bundl_jax.models import MODELS
    from tests.support.tiny import TINY_SWEEP, Tiny

    objects = Objects(URL)
    sweep("kill:score:3", status=-signal.SIGKILL)
    assert sum(name.startswith("scores/") for name in objects.digests()) == 2
    bundl(["report", URL])
    assert b"has not finished" in objects.read("report.html")

    printed = sweep(status=0)
    assert f"Report: {URL}/report.html" in printed and "Scoring folds: 4/4" in printed
    for name in objects.digests():
        (folder / "bucket" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "bucket" / name).write_bytes(objects.read(name))
    MODELS["tiny"] = Tiny
    bundl(["train", *TINY_SWEEP, f"--workdir={folder / 'local'}"])
    with pytest.raises(SystemExit, match="2"):
        bundl(["train", *TINY_SWEEP, f"--workdir={URL}", "--config.seed=1", "--dry_run"])
    bundl(["train", *TINY_SWEEP, f"--workdir={URL}", "--fit=cel"])
    assert any(name.endswith("/final/model.json") for name in objects.digests())


if __name__ == "__main__":
    with start_emulator():
        main(Path(sys.argv[1]))
