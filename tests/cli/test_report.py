import pytest

from bundl_jax.cli.main import main
from tests.support.workdir import grid, make_workdir


def test_the_smallest_run_gets_a_report(tmp_path, capsys):
    main(["report", str(make_workdir(tmp_path, grid(methods=["bundl"]), folds=1, clean=False))])
    assert str(tmp_path / "report.html") in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "single fold there are no intervals" in page
    assert "against the given labels" in page
    assert 'id="differences"' not in page and 'id="localization"' not in page


def test_a_folder_without_results_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit) as exit_info:
        main(["report", str(tmp_path / "absent")])
    assert exit_info.value.code == 2
    assert "results.csv" in capsys.readouterr().err
    assert not (tmp_path / "absent").exists()
