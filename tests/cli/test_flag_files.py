import pytest

from bundl_jax.cli.flag_files import with_flagfiles
from bundl_jax.errors import UserError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_flag_file_as_editors_and_shells_save_it(tmp_path, encoding):
    (tmp_path / "inner").write_text("--b=2")
    text = f"# My run\r\n\r\n --root=Müller lab \r\n// Old\r\n--flagfile={tmp_path / 'inner'}\r\n"
    (tmp_path / "outer").write_bytes(text.encode(encoding))
    expanded = with_flagfiles(["--a", "--flagfile", str(tmp_path / "outer"), "--c"])
    assert expanded == ["--a", "--root=Müller lab", "--b=2", "--c"]


def test_a_flag_file_that_is_absent_or_includes_itself_is_refused(tmp_path):
    flag = f"--flagfile={tmp_path / 'flags'}"
    with pytest.raises(UserError, match="There is no file"):
        with_flagfiles([flag])
    (tmp_path / "flags").write_text(flag)
    with pytest.raises(UserError, match="includes itself"):
        with_flagfiles([flag])
