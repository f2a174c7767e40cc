import mne
import numpy as np
import pytest

import bundl_jax
from bundl_jax import Event, UserError
from bundl_jax.data.labels import merge_raters
from bundl_jax.data.montages import ELECTRODES
from tests.support.sweeps import SFREQ, microvolts

ARRAY = {"sfreq": SFREQ, "channels": ELECTRODES, "subject": "P1", "seizures": []}


def test_a_cropped_raw_and_an_array_give_the_same_samples_and_are_copied():
    samples = microvolts(0)
    raw = mne.io.RawArray(samples * 1e-6, mne.create_info(list(ELECTRODES), SFREQ, "eeg"))
    of_raw = bundl_jax.recording(raw.crop(10), subject=7, seizures=np.array([[5, 9], [1, 2]]))
    of_array = bundl_jax.recording(samples[:, 1000:], **ARRAY)
    expected = samples[:, 1000:] - samples[:, 1000:].mean(0)
    samples[:] = 0
    raw.apply_function(np.negative)
    for found in (of_raw, of_array):
        np.testing.assert_allclose(found.source.open("average").read(0, 3000), expected, atol=1e-9)
    assert (of_raw.subject, of_raw.duration_s) == ("7", 30)
    assert of_raw.events == (Event(1, 2), Event(5, 9))


def test_the_identity_changes_with_one_sample_a_label_or_the_rate():
    samples, other = microvolts(0), microvolts(0)
    other[-1, -1] += 1
    made = [
        bundl_jax.recording(signal, **ARRAY | change)
        for signal, change in [
            (samples, {}),
            (np.asfortranarray(samples), {}),
            (other, {}),
            (samples, {"sfreq": 200}),
            (samples, {"channels": ELECTRODES[::-1]}),
        ]
    ]
    identities = [str(found.source.identity()) for found in made]
    assert identities[0] == identities[1] and len(set(identities)) == 4


def test_raters_who_marked_nothing_have_a_vote():
    marked = ARRAY | {"seizures": [Event(5, 9, rater="A")]}
    for raters, kept in [((), 1), (("B", "C"), 0)]:
        found = bundl_jax.recording(microvolts(0), **marked, raters=raters)
        assert len(merge_raters(found, "majority").events) == kept


@pytest.mark.parametrize(
    ("signal", "change", "message"),
    [
        (microvolts(0).T, {}, "Transpose it"),
        (microvolts(0)[0], {}, "channels x samples"),
        (microvolts(0), {"sfreq": None}, "needs sfreq"),
        (microvolts(0), {"subject": ""}, "subject is ''"),
        (microvolts(0), {"seizures": (10, 20)}, r"list of \(onset, offset\)"),
        (microvolts(0), {"seizures": [(30, 5)]}, "not its duration"),
        (microvolts(0), {"seizures": [(3000, 3500)]}, "outside the recording"),
        (microvolts(0), {"seizures": [(1, 2), Event(5, 9, rater="A")]}, "a seizure without one"),
        ("night.edf", {}, "only for arrays"),
        ("night.edf", {"sfreq": None, "channels": None}, r"night\.edf"),
    ],
)
def test_bad_input_is_named(signal, change, message):
    with pytest.raises(UserError, match=message):
        bundl_jax.recording(signal, **ARRAY | change)
