import pandas as pd

from scripts.copilot_study import ROOT, gather, minutes_needed, with_tables

# By seed, at 1, 2 and 4 minutes. The full-label F1 is 0.9 in one seed and 0.8 in the other.
CURVES = {
    "entropy": [[0.89, 0.9, 0.9], [0.7, 0.8, 0.8]],
    "random": [[0.5, 0.6, 0.95], [0, 0, 0.77]],
}


def test_minutes_are_read_off_the_mean_curve_and_each_seed_s_own(tmp_path):
    def row(seed, f1, **more):
        return {"seed": seed, "f1": f1, "f1_unseen": f1, "labelled_seizure_share": 0.01, **more}

    tables = {
        "results": [
            row(seed, f1, strategy=strategy, round=number, labelled_s=60 * 2**number)
            for strategy, seeds in CURVES.items()
            for seed, curve in enumerate(seeds)
            for number, f1 in enumerate(curve)
        ],
        "reference": [row(0, 0.9, labelled_s=600), row(1, 0.8, labelled_s=600)],
        "baselines": [
            row(0, 0.3, detector="band_power"),
            row(1, 0.5, detector="band_power"),
            row(0, 0.7, detector="spectral"),
        ],
    }
    (tmp_path / "clinical").mkdir()
    for name, rows in tables.items():
        pd.DataFrame(rows).to_csv(tmp_path / "clinical" / f"{name}.csv", index=False)
    gather(tmp_path, tmp_path / "docs")
    page = with_tables("<!-- table clinical -->\nold\n<!-- end -->\n", tmp_path / "docs")
    assert "`entropy` | 2.0 | 1.0, 2.0 |" in page and "`random` | 4.0 | 4.0, >4 |" in page
    assert (
        "needs 0.50 to get there" in page
        and "band power |  |  |  |  |  |  | 0.400" in page
        and "old" not in page
    )


def test_a_curve_that_falls_back_stays_only_from_its_last_crossing():
    rounds = pd.DataFrame({"round": range(4), "labelled_s": [60, 120, 180, 240]})
    rounds["f1"], full = [0.9, 0.5, 0.89, 0.9], pd.DataFrame({"f1": [0.9]})
    assert [minutes_needed(rounds, full, "f1", stay) for stay in (False, True)] == [1, 3]


def test_the_page_shows_what_the_committed_tables_hold():
    page = (ROOT / "docs" / "copilot.md").read_text(encoding="utf-8")
    assert page.count("<!-- end -->") == 2 and with_tables(page, ROOT / "docs") == page
