import numpy as np
import pandas as pd
import pytest

from scripts.real_eeg_tables import REAL_EEG_TABLES, share_removed
from scripts.study_tables import DOCS, TABLES, with_tables


def test_the_results_page_shows_what_the_committed_tables_hold():
    page = (DOCS / "results.md").read_text(encoding="utf-8")
    assert all(f"<!-- table {name} -->\n|" in page for name in REAL_EEG_TABLES)
    assert with_tables(page) == page


@pytest.mark.parametrize("name", sorted(TABLES.keys() - REAL_EEG_TABLES.keys()))
def test_a_table_that_the_page_does_not_show_can_be_printed(name):
    assert TABLES[name]().startswith(("| ", "Not measured"))


def test_a_share_of_a_constant_harm_has_the_interval_of_its_numerator():
    folds = pd.MultiIndex.from_product([[0], range(4)], names=["repeat", "fold"])
    removed, added = pd.Series([4.0, 5, 5, 6], folds), pd.Series(10.0, folds)
    # t(3) x sqrt(variance x (1/4 + 1/3)) / 10
    half = 3.182 * np.sqrt(2 / 3 * 7 / 12) / 10
    assert share_removed(removed, added) == pytest.approx((0.5, 0.5 - half, 0.5 + half), abs=0.01)
    assert np.isnan(share_removed(removed, removed - 5 + 1e-9)[1:]).all()
