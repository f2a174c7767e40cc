import numpy as np
import orbax.checkpoint as ocp
import pytest

from bundl_jax.errors import UserError
from bundl_jax.training.checkpoints import load_tree, save_tree


def test_one_changed_byte_is_noticed(tmp_path):
    weights = np.random.default_rng(0).random(10_000)
    save_tree(tmp_path / "tree", {"weights": weights, "empty": {}})
    restored = load_tree(tmp_path / "tree")
    assert restored["empty"] == {} and np.array_equal(restored["weights"], weights)

    largest = max((p for p in tmp_path.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    content = bytearray(largest.read_bytes())
    content[len(content) // 2] ^= 1
    largest.write_bytes(content)
    with pytest.raises(UserError, match="damaged"):
        load_tree(tmp_path / "tree")


def test_many_arrays_are_few_files_that_plain_orbax_reads(tmp_path):
    tree = {f"layer{n}": np.full((n + 1, 300), n, np.float32) for n in range(100)}
    save_tree(tmp_path / "tree", tree)
    assert len(list(tmp_path.rglob("*"))) <= 9
    np.testing.assert_equal(ocp.PyTreeCheckpointer().restore(tmp_path / "tree"), tree)
