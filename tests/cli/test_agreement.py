import json

import pytest

from bundl_jax.cli.main import main


def test_helsinki_kappas(shared_data, capsys):
    main(["agreement", str(shared_data / "helsinki"), "--json"])
    result = json.loads(capsys.readouterr().out)
    expected = {"A-B": 0.7416, "A-C": 0.8045, "B-C": 0.7268}
    assert result["cohen_kappa"] == pytest.approx(expected, abs=5e-5)
    assert result["seconds"] == 402_825
    assert result["seizure_seconds"] == {"A": 47_942, "B": 63_282, "C": 52_489}


def test_rater_names_stay_text_in_a_table_without_signals(tmp_path, capsys):
    (tmp_path / "labels.csv").write_text(
        "file,onset,offset,rater\na.edf,10,30,=1+1\na.edf,14,30,[red]<b>Z\n"
    )
    main(["agreement", str(tmp_path)])
    text = capsys.readouterr().out
    assert "Raters '=1+1' and '[red]<b>Z'" in text
    assert "'[red]<b>Z' is typically 4.0 s later" in text
    main(["agreement", str(tmp_path), "--json"])
    assert list(json.loads(capsys.readouterr().out)["cohen_kappa"]) == ["=1+1-[red]<b>Z"]


def test_a_corpus_with_one_opinion_is_refused(shared_data, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["agreement", str(shared_data / "chbmit-mini")])
    assert "two raters or more" in capsys.readouterr().err
