"""Decoding text files, whichever program saved them."""

import codecs
import logging
import unicodedata
from collections.abc import Callable
from pathlib import Path

import charset_normalizer

from bundl_jax.errors import UserError

logger = logging.getLogger(__name__)

MAX_FILE_BYTES = 50_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Windows code pages, the most widely used first: a few lines of text fit several of them.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
_END_OF_FILE_MARK = "\x1a"


def read_bytes(path: Path) -> bytes:
    """The content of an annotation file, unless it is past the size limit."""
    if not path.is_file():
        raise UserError(f"There is no file {path}. Check the path.")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise UserError(
            f"{path} has {size:,} bytes, and the limit for annotations is {MAX_FILE_BYTES:,}. "
            "Check that it is the right file."
        )
    return path.read_bytes()


def read_text(path: Path, encoding: str = "", warn: Callable[[str], None] = logger.warning) -> str:
    """The text of a file. An encoding that had to be guessed is reported through `warn`."""
    content = read_bytes(path)
    encoding = encoding or _evident_encoding(content)
    if not encoding:
        _refuse_mixed_encodings(path, content)
        encoding = _likeliest_code_page(content)
        warn(f"{path} is not UTF-8 and was read as {encoding}. If names look wrong, save as UTF-8.")
    try:
        text = content.decode(encoding)
    except LookupError:
        raise UserError(f"Unknown encoding {encoding!r}. Use a name such as cp1252.") from None
    except UnicodeError:
        raise UserError(f"{path} is not {encoding} text. Save it as UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE_MARK + "\0")
    if "\0" in text:
        raise UserError(f"{path} is not a text file. Save it as CSV or plain text.")
    return text


def match_key(name: str) -> str:
    """What two spellings of a name share when they differ in case, accent coding or spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _evident_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:200]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return ""
    return "utf-8"


def _refuse_mixed_encodings(path: Path, content: bytes) -> None:
    """Text in a code page is valid UTF-8 only here and there, by chance."""
    text = content.decode("utf-8", errors="replace")
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - invalid
    if valid > 2 * invalid:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise UserError(f"{path} is UTF-8, but line {line} is not. Retype that line.")


def _likeliest_code_page(content: bytes) -> str:
    matches = charset_normalizer.from_bytes(content, cp_isolation=_CODE_PAGES)
    least_chaos = min((match.chaos for match in matches), default=0.0)
    plausible = {
        name
        for match in matches
        if match.chaos == least_chaos
        for name in match.could_be_from_charset
    }
    return next((name for name in _CODE_PAGES if name in plausible), "latin-1")
