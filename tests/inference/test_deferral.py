import json
import re
from dataclasses import astuple

import numpy as np
import pytest

from bundl_jax.annotation.review.deferred import Deferred, write_deferred_page
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
from bundl_jax.inference import Detection
from bundl_jax.inference.deferral import uncertain_stretches


def detection(probability, smoothing_s=0):
    probability = np.asarray(probability, float)
    return Detection(
        "a", None, len(probability), probability, probability, (), 0.5, smoothing_s, ()
    )


def two_stretches():
    probability = np.zeros(100)
    probability[[5, 15]] = 0.2, 0.6  # Nine confident seconds between them are bridged,
    probability[26:29] = 0.5  # and ten are not.
    probability[50:60], probability[-2:] = 0.9, np.nan
    return detection(probability)


def test_stretches_are_joined_and_ranked_by_expected_error():
    first, second = uncertain_stretches(two_stretches())
    assert astuple(first) == (26, 29, 3, 0.5, 0.5) and first.expected_error_s == 1.5
    assert astuple(second) == pytest.approx((5, 16, 2, 0.7, 0.4))


def test_confidence_is_taken_after_smoothing():
    step = [0] * 10 + [1] * 10
    assert uncertain_stretches(detection(step)) == []
    (stretch,) = uncertain_stretches(detection(step, smoothing_s=3))
    assert astuple(stretch) == pytest.approx((9, 11, 2, 2 / 3, 0.5))


def test_a_long_stretch_is_cut_into_equal_parts():
    stretches = uncertain_stretches(detection([0.5] * 750))
    assert [(s.onset_s, s.offset_s) for s in stretches] == [(0, 250), (250, 500), (500, 750)]


@pytest.mark.parametrize(("limit", "shown"), [(1, [(21, 44)]), (5, [(21, 44), (0, 21)])])
def test_the_page_adds_context_without_asking_about_a_second_twice(tmp_path, limit, shown):
    found, path = two_stretches(), tmp_path / "review.html"
    deferred = Deferred(Recording("a", "", 100), found, uncertain_stretches(found))
    assert write_deferred_page(path, [deferred], Preprocessing(), limit) == len(shown)
    content = json.loads(re.search(r'id="content">(.*?)</script>', path.read_text())[1])
    assert [(item["from"], item["to"]) for item in content["items"]] == shown
