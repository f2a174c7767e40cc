import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bundl_jax.errors import UserError
from bundl_jax.methods import boundary_targets

TIME = np.arange(60)
SEIZURE = (TIME >= 25) & (TIME < 40)
MARKED_EARLY = (TIME >= 15) & (TIME < 40)

targets_of = jax.jit(boundary_targets)


@pytest.mark.parametrize("doubt", [0.0, 0.01])
def test_an_early_onset_moves_to_where_the_network_sees_it(doubt):
    targets = targets_of(MARKED_EARLY, np.where(SEIZURE, 1 - doubt, doubt))
    np.testing.assert_array_equal(targets > 0.5, SEIZURE)


def test_padding_changes_nothing_under_vmap_and_no_gradient_flows():
    probabilities = np.where(SEIZURE, 0.9, 0.1)
    padded = [np.pad(x, (0, 9), constant_values=1)[None] for x in (MARKED_EARLY, probabilities)]

    def total(probabilities):
        targets = jax.vmap(boundary_targets)(padded[0], probabilities, np.arange(69)[None] < 60)
        return targets.sum(), targets

    gradient, targets = jax.jit(jax.grad(total, has_aux=True))(padded[1])
    np.testing.assert_allclose(targets[0, :60], targets_of(MARKED_EARLY, probabilities), atol=1e-5)
    assert not gradient.any()


def test_counts_of_earlier_batches_let_weak_evidence_move_an_onset():
    count = jax.jit(lambda *arrays: boundary_targets(*arrays, return_counts=True)[1])
    counts = jax.tree.map(lambda x: 20 * x, count(MARKED_EARLY, jnp.where(SEIZURE, 0.99, 0.01)))
    unsure = np.where(SEIZURE, 0.99, np.where(MARKED_EARLY, 0.5, 0.01))
    early = MARKED_EARLY & ~SEIZURE
    assert targets_of(MARKED_EARLY, unsure)[early].mean() > 0.7
    assert targets_of(MARKED_EARLY, unsure, counts=counts)[early].mean() < 0.3


def test_refuses_other_shapes_and_options():
    with pytest.raises(UserError, match=r"probabilities \(60, 1\)"):
        boundary_targets(SEIZURE, SEIZURE[:, None])
    with pytest.raises(UserError, match="trust is 2"):
        boundary_targets(SEIZURE, SEIZURE, trust=2)
