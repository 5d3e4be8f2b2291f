"""Finds a text file's encoding."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from asaem.reading.signatures import start_of

WESTERN = "cp1252"
_CHUNK_BYTES, _SAMPLE_BYTES = 8 * 2**20, 2**16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What Windows and spreadsheets write. With chardet's rarer encodings too, a few short names would mislead it.
_CODE_PAGES = (
    WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp866", "koi8-r",
    "gb18030", "big5hkscs", "cp932", "euc_jis_2004", "cp949", "mac_roman", "cp850",
)  # fmt: skip
# Central European and Turkish words look Western too. On one short word, chardet often leans a little the wrong way.
_LATIN_PAGES, _WESTERN_WEIGHT = (WESTERN, "cp1250", "cp1254"), 3
_FOREIGN_FIELD = re.compile(rb'(?<![^\t\r\n,;"])[^\t\r\n,;"\x80-\xff]*+[\x80-\xff][^\t\r\n,;"]*+')
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
_WORD = re.compile(r"[A-Za-z\x80-\x9f\xa1-\uffff]+")
_UNITS = re.compile(rb"(?<![\x80-\xff])(m[\xb2\xb3]|\xb0[CF]|\xb5(?=[gmsSlLV]))")  # m², m³, °C and µg
# Signs that Western text never has inside a word, a capital after a small letter, or three accents in a row.
_NOT_WESTERN = re.compile(
    r"[A-Za-z][^A-Za-z\xc0-\xffŠšŽžŒœ\u2019\xb4\xad\u2013\u2014·][A-Za-z]|[a-z][\xc0-\xde]|[^A-Za-z]{3}"
)


def detect_encoding(path: Path) -> str:
    start = start_of(path)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    for name, zeros, letters in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if zeros.count(0) > 0.6 * len(zeros) and not letters.count(0):
            return name
    if _fits(path, "utf-8"):
        return "utf-8"
    sample = _foreign_fields(path)
    if looks_binary(start) or _is_mostly_utf8(sample):
        return WESTERN
    import chardet  # slow to import

    is_latin = _looks_western(words := _UNITS.sub(b" ", sample))
    evidence, pages, weight = (words, _LATIN_PAGES, _WESTERN_WEIGHT) if is_latin else (sample, _CODE_PAGES, 1)
    guesses = chardet.detect_all(evidence, ignore_threshold=True, include_encodings=pages)
    scores = {codecs.lookup(one["encoding"] or WESTERN).name: one["confidence"] for one in guesses}
    name = max(scores, key=lambda page: scores[page] * (weight if page == WESTERN else 1))
    if name == "koi8-r" and not re.search("[\u0430-\u044f][\u0410-\u042f]", sample.decode("cp1251", "replace")):
        name = "cp1251"  # the two swap capitals and small letters, and a header in capitals is the likelier
    return name if _fits(path, name) else WESTERN


def looks_binary(start: bytes) -> bool:
    return len(_CONTROL_BYTES.findall(start)) > 2


def chunks_of(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(_CHUNK_BYTES), b"")


def _fits(path: Path, encoding: str) -> bool:
    try:
        deque(codecs.iterdecode(chunks_of(path), encoding), maxlen=0)
    except UnicodeDecodeError:
        return False
    return True


def _foreign_fields(path: Path) -> bytes:
    """The first distinct fields that are not ASCII. A table's digits would drown the evidence of its few words."""
    chunk = next(chunk for chunk in chunks_of(path) if not chunk.isascii())
    fields = b",".join(dict.fromkeys(_FOREIGN_FIELD.findall(chunk)))
    return fields if len(fields) <= _SAMPLE_BYTES else fields[:_SAMPLE_BYTES].rpartition(b",")[0]


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode(errors="replace")
    return 4 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore"))


def _looks_western(sample: bytes) -> bool:
    """Other scripts, when read as Windows-1252, give words of nothing but accents and signs."""
    text = sample.decode(WESTERN, "replace")
    words = [word for word in _WORD.findall(text) if not word.isascii()]
    n_strange = sum(bool(_NOT_WESTERN.search(word) or re.fullmatch("[^A-Za-z]{2}", word)) for word in words)
    return "\ufffd" not in text and 5 * n_strange <= len(words)
