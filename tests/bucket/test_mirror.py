"""With a dictionary for a bucket; nothing here opens a connection."""

import itertools
import math
import threading

import pytest

from bundl_jax import locks
from bundl_jax.bucket.lease import Lease
from bundl_jax.bucket.mirror import Mirror
from bundl_jax.bucket.objects import digest
from bundl_jax.errors import UserError
from bundl_jax.storage import remove, write_text
from bundl_jax.sweep.bucket_workdir import BucketWorkdir
from bundl_jax.workdir import Workdir

LANE, MODEL = "lanes/cell/fold/lane", "models/cell/fold"


class Bucket:
    url = "the bucket"

    def __init__(self):
        self.content, self.changes_left, self._lock = {}, math.inf, threading.Lock()

    def digests(self):
        return {name: digest(content) for name, content in self.content.items()}

    def read(self, name):
        return self.content.get(name)

    def write(self, name, content):
        self._change()
        self.content[name] = content

    def delete(self, name):
        self._change()
        self.content.pop(name, None)

    def _change(self):
        with self._lock:
            self.changes_left -= 1
            if self.changes_left < 0:
                raise UserError("The connection is gone.")


def write(folder, *names):
    for name in names:
        write_text(folder / name, name)


def files(folder):
    return {p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file()}


def test_an_upload_that_is_cut_short_anywhere_leaves_a_workdir_to_resume(tmp_path):
    old, new, model = (
        {f"{whole}/a.json", f"{whole}/arrays/b"}
        for whole in (f"{LANE}/epoch-1", f"{LANE}/final", MODEL)
    )
    for cut in itertools.count():
        bucket, first, second = Bucket(), tmp_path / f"first{cut}", tmp_path / f"second{cut}"
        mirror = Mirror(bucket, first)
        write(first, "config.json", *old)
        mirror.upload()
        remove(first / LANE / "epoch-1")
        write(first, *new, *model, "scores/cell/fold.json", f"{LANE}/.partial-1/a.json")
        bucket.changes_left = cut
        try:
            mirror.upload()
        except UserError:
            bucket.changes_left = math.inf
        else:
            break
        Mirror(bucket, second).download()
        found = files(second)
        assert all(whole <= found or not whole & found for whole in (old, new, model))
        assert old <= found or new <= found
        assert model <= found or "scores/cell/fold.json" not in found
        Mirror(bucket, second).delete_incomplete()
        assert bucket.content.keys() == found
    assert cut > 10
    assert bucket.content.keys() == {"config.json", *new, *model, "scores/cell/fold.json"}


def test_hosts_see_each_other_s_changes_and_leave_other_objects_alone(tmp_path):
    bucket, a, b = Bucket(), tmp_path / "a", tmp_path / "b"
    others = {"raw/night.edf": b"1", "scores/../../outside.json": b"2"}
    bucket.content |= others
    first, second = Mirror(bucket, a), Mirror(bucket, b)
    write(a, "config.json", f"{LANE}/epoch-1/a.json")
    first.upload()
    second.download()
    remove(b / LANE / "epoch-1")
    write(b, f"{LANE}/final/a.json")
    write_text(b / "config.json", "changed")
    second.upload()
    first.upload()
    first.download()
    assert [path.name for path in (a / LANE).iterdir()] == ["final"]
    assert (a / "config.json").read_text() == "changed"
    assert others.items() < bucket.content.items() and len(files(tmp_path)) == 4


def test_a_lease_is_taken_from_a_dead_run_but_not_from_a_living_one(monkeypatch):
    bucket = Bucket()
    earlier, later = Lease(bucket), Lease(bucket)
    earlier.acquire()
    with monkeypatch.context() as patch, pytest.raises(UserError, match="Another run is using"):
        patch.setattr("bundl_jax.bucket.lease.time.sleep", lambda _: earlier.renew())
        later.acquire()
    monkeypatch.setattr(locks, "LEASE_S", 0.01)
    later.acquire()
    with pytest.raises(UserError, match="taken over"):
        earlier.renew()
    later.release()
    assert not bucket.content


@pytest.mark.parametrize("address", ["gs://bucket/run", "gs:/bucket/run", "s3://bucket/run"])
def test_an_address_never_becomes_a_local_folder(address):
    with pytest.raises(UserError, match="is no folder"):
        Workdir(address)


@pytest.mark.parametrize("address", ["gs://", "gs://bucket/..", "gs://bucket//run", "gs://b/*"])
def test_a_malformed_address_is_refused(tmp_path, address):
    with pytest.raises(UserError, match="not of the form"):
        BucketWorkdir(address, tmp_path)
