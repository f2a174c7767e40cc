import pytest

from bundl_jax.data.opinions import merge_opinions
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError

DISPUTED = Recording(
    "a", "p", 30, (Event(10, 20, 1, "A"), Event(24, 28, 1, "B")), raters=("A", "B")
)


@pytest.mark.parametrize(
    ("rule", "kept_s", "dropped_at_s"),
    [("majority", 0, [10, 24]), ("A", 10, [24]), ("mean", 14, [])],
)
def test_what_each_rule_keeps_and_drops(rule, kept_s, dropped_at_s):
    opinions = merge_opinions([DISPUTED], rule)
    assert opinions.seizure_s == kept_s
    assert [event.onset_s for event in opinions.dropped.get("a", ())] == dropped_at_s
    assert bool(opinions.warnings) == bool(dropped_at_s)


def test_no_seizure_is_refused_with_its_cause():
    with pytest.raises(UserError, match=r"no seizure.*majority vote drops 2 of the 2"):
        merge_opinions([DISPUTED], "majority").require_seizure("lab")
    with pytest.raises(UserError, match=r"no seizure.*bundl inspect"):
        merge_opinions([Recording("b", "p", 30)], "majority").require_seizure("lab")
