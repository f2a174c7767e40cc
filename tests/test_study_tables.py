from scripts.study_tables import DOCS, TABLES, with_tables


def test_the_results_page_shows_what_the_committed_tables_hold():
    page = (DOCS / "results.md").read_text(encoding="utf-8")
    assert all(f"<!-- table {name} -->\n|" in page for name in TABLES)
    assert with_tables(page) == page
