"""The bytes of a text file, however it was saved, as UTF-8."""

import codecs
import re

from bayes_aetc.errors import InputError
from bayes_aetc.text.wide_encodings import wide_encoding

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_NON_ASCII = re.compile(rb"[\x80-\xff]+")
_WESTERN = re.compile("[\xa0-\xff\u2013\u2014\u2018\u2019\u201c\u201d€…™‰ŠšŽžŒœ]{1,2}")
_COLOUR = re.compile(rb"\x1b\[[0-9;]*m")


def as_utf8(raw: bytes, encoding: str | None) -> bytes:
    """`raw` as UTF-8, without byte-order marks, NULs or terminal colours."""
    for magic, kind in _OTHER_FORMATS.items():
        if raw.startswith(magic):
            raise InputError(f"this is {kind}. Save the table as CSV, xlsx or npy.")
    encoding = wide_encoding(raw) or encoding
    if encoding is not None:
        raw = _recoded(raw, encoding)
    if _CONTROL.search(raw, 0, 4096):
        raise InputError("this is not a text file. Save the table as CSV, xlsx or npy.")
    if not raw.isascii():
        try:
            raw.decode()
        except UnicodeDecodeError:
            raw = _NON_ASCII.sub(_utf8_or_western, raw)
    for debris in (codecs.BOM_UTF8, b"\0", b"\x1a"):
        if debris[:1] in raw:  # one byte is found many times faster than a pattern
            raw = raw.replace(debris, b"")
    return _COLOUR.sub(b"", raw) if b"\x1b" in raw else raw


def _recoded(raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).encode()
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try one like 'cp1251'.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"line {line} is not valid {encoding}: {error.reason}.") from None


def _utf8_or_western(run: re.Match[bytes]) -> bytes:
    """Western text has lone accents among ASCII letters; other scripts have long runs."""
    try:
        run[0].decode()
    except UnicodeDecodeError:
        text = run[0].decode("cp1252", "replace")
        if _WESTERN.fullmatch(text):
            return text.encode()
        line = len(run.string[: run.end()].splitlines())
        raise InputError(
            f"line {line} is neither UTF-8 nor Western European text ({run[0][:12]!r}). Give "
            "the encoding, such as 'cp1251', 'gbk' or 'shift_jis', or save the file as UTF-8."
        ) from None
    return run[0]
