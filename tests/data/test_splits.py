import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.recording import Recording
from bundl_jax.data.splits import Split, make_splits
from bundl_jax.errors import UserError


def people(count):
    return [Recording(f"p{i}_{j}", f"p{i}", 10.0) for i in range(count) for j in range(1 + i % 3)]


def partitioned(**subjects):
    return [
        Recording(f"{partition}_{subject}", subject, 10.0, partition=partition)
        for partition, names in subjects.items()
        for subject in names
    ]


def split(recordings, **changes):
    settings = {"folds": 3, "repeats": 1, "validation_share": 0.2, "seed": 0}
    return make_splits(recordings, **settings | changes)


@given(
    st.integers(5, 25),
    st.integers(2, 5),
    st.floats(0, 0.99),
    st.integers(0, 99),
    st.sampled_from(["nested", "leave_one_out"]),
)
def test_everyone_is_on_one_side_and_tested_once_a_repeat(count, folds, share, seed, scheme):
    recordings = people(count)
    everyone = sorted({recording.subject for recording in recordings})
    settings = {"folds": folds, "validation_share": share, "seed": seed, "scheme": scheme}
    splits = split(recordings, repeats=2, **settings)
    for one in splits:
        assert sorted(one.train + one.validation + one.test) == everyone
        assert one.train and one.validation and one.test
    first = [one for one in splits if one.repeat == 0]
    assert len(first) == (folds if scheme == "nested" else count)
    assert sorted(subject for one in first for subject in one.test) == everyone
    assert max(len(one.test) for one in first) - min(len(one.test) for one in first) <= 1
    assert split(recordings[::-1], **settings) == first


def test_sizes_of_the_sides():
    def sizes(splits):
        return {(len(one.train), len(one.validation), len(one.test)) for one in splits}

    assert sizes(split(people(3))) == {(1, 1, 1)}
    assert sizes(split(people(120), folds=10, validation_share=0.1)) == {(97, 11, 12)}


def test_repeats_and_seeds_differ():
    splits = split(people(30), repeats=2) + split(people(30), seed=1)
    assert len({one.test for one in splits}) == 9


def test_a_person_in_two_partitions_stays_on_one_side(caplog):
    recordings = partitioned(train="abcd", dev="de", eval="af")
    assert split(recordings, scheme="corpus") == [Split(0, 0, ("b", "c"), ("d", "e"), ("a", "f"))]
    assert "a, d" in caplog.text


@pytest.mark.parametrize("held_out", ["dev", "eval"])
def test_with_one_held_out_partition_validation_comes_from_train(held_out):
    (only,) = split(partitioned(train="abc", **{held_out: "z"}), scheme="corpus")
    assert only.test == ("z",)
    assert sorted(only.train + only.validation) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("recordings", "changes", "message"),
    [
        (people(3), {"folds": 10}, "cv.folds is 10, but there are only 3"),
        (people(3), {"folds": 2}, "need one each"),
        (people(3), {"folds": 1}, "cv.folds is 1"),
        (people(3), {"repeats": 0}, "cv.repeats is 0"),
        (people(3), {"validation_share": 20}, "share is 20"),
        (people(3), {"scheme": "nestd"}, "Did you mean 'nested'"),
        (people(2), {"scheme": "leave_one_out"}, "found 2"),
        (people(3), {"scheme": "corpus"}, "partition of p0_0"),
        (partitioned(train="abc"), {"scheme": "corpus"}, "0 to test on"),
    ],
)
def test_impossible_requests_are_refused(recordings, changes, message):
    with pytest.raises(UserError, match=message):
        split(recordings, **changes)
