"""Takes the one table out of compressed files and archives."""

import errno
import gzip
import itertools
import re
import tarfile
import zipfile
import zlib
from io import BufferedIOBase, BufferedReader
from pathlib import Path
from typing import IO

from asaem.errors import InputError
from asaem.reading import streams
from asaem.reading.options import ReadContext
from asaem.reading.signatures import START_BYTES, binary_format, not_a_table, start_of
from asaem.reading.text import BLOCK_BYTES
from asaem.validation import listed

_DAMAGED = (OSError, EOFError, ValueError, zlib.error, *streams.ERRORS)
_MOST_LAYERS = 3  # a.csv.gz in a tar.gz
_MOST_MEMBERS = 10_000
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^/]*$|(thumbs\.db|desktop\.ini)$)", re.IGNORECASE)
_ABOUT_THE_DATA = re.compile(
    r"(^|/)(read[ _-]?me|licen[cs]e|copying|citation|changelog|notes?\b|codebook|manifest|(md5|sha\d+)sums?)[^/]*$"
    r"|meta_?data[^/]*$|\.(md|rst|pdf|html?|docx?|rtf|png|jpe?g|md5|sha\d+|tbi|csi)$",
    re.IGNORECASE,
)
_ZIPPED_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document. Export the table as xlsx or CSV",
}


class Unpacker:
    """`sheet` may name an archive's member. If it does not, it is left for a workbook inside."""

    def __init__(self, context: ReadContext) -> None:
        options, self._limits, self._scratch, self._notes = context
        self.sheet = options.sheet

    def unpacked(self, path: Path) -> tuple[Path, str | None]:
        """Returns the innermost file, and its format unless it is text."""
        for layer in range(_MOST_LAYERS + 1):
            kind, target = binary_format(start_of(path)), self._scratch / f"unpacked-{layer}"
            try:
                if kind == "zip" and _is_workbook(path):
                    return path, "xlsx"
                if kind not in (*streams.CODECS, "gzip", "zip", "tar"):
                    return path, kind
                if layer < _MOST_LAYERS:
                    self._unpack(kind, path, target)
            except InputError:
                raise
            except NotImplementedError:
                raise InputError("The zip archive is compressed by a method other than Deflate. Unpack it.") from None
            except (*_DAMAGED, zipfile.BadZipFile, tarfile.TarError) as error:
                if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                    raise  # the disk's fault, not the file's
                raise InputError(f"The {kind} file is damaged or cut short.") from None
            if layer:
                path.unlink()
            path = target
        raise InputError(f"The file is packed more than {_MOST_LAYERS} times over. Unpack it.")

    def _unpack(self, kind: str, path: Path, target: Path) -> None:
        if kind == "zip":
            with zipfile.ZipFile(path) as archive:
                entries = {entry.filename: entry for entry in archive.infolist() if not entry.filename.endswith("/")}
                entry = entries[self._chosen(list(entries), kind)]
                if entry.flag_bits & 1:
                    raise InputError("The zip archive is protected by a password. Unpack it.")
                self._limits.require("max_file_bytes", entry.file_size, "bytes after decompression")
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError  # zipfile would expand the others in memory, with no bound
                self._copy(archive.open(entry), target)
        elif kind == "tar":
            with tarfile.open(path, "r:") as tar:
                members = list(itertools.islice(tar, _MOST_MEMBERS + 1))
                if len(members) > _MOST_MEMBERS:
                    raise InputError(f"The tar archive holds more than {_MOST_MEMBERS:,} files. Send one table.")
                files = {member.name: member for member in members if member.isfile()}
                source = tar.extractfile(files[self._chosen(list(files), kind)])
                assert source is not None
                self._copy(source, target)
        else:
            self._copy(gzip.GzipFile(path) if kind == "gzip" else BufferedReader(streams.Streams(kind, path)), target)

    def _copy(self, source: IO[bytes] | BufferedIOBase, target: Path) -> None:
        with source, target.open("wb") as out:
            chunk = source.read(START_BYTES)
            binary_format(chunk)  # refuses a BAM file before gigabytes of it are unpacked
            while chunk:
                self._limits.require("max_file_bytes", out.tell() + len(chunk), "bytes after decompression")
                out.write(chunk)
                chunk = source.read(BLOCK_BYTES)

    def _chosen(self, names: list[str], kind: str) -> str:
        names = [name for name in names if not _LITTER.search(name)]
        if len(named := [name for name in names if self.sheet in (name, name.rpartition("/")[2])]) == 1:
            self.sheet = None
            return named[0]
        tables = [name for name in names if not _ABOUT_THE_DATA.search(name)]
        tables = tables or [name for name in names if name.lower().endswith((".csv", ".tsv"))]
        if not tables:
            raise InputError(f"The {kind} archive holds no table" + (f", only {listed(names)}." if names else "."))
        if len(tables) > 1:
            raise InputError(f"The {kind} archive holds {listed(tables)}. Name one in `sheet`.", field="sheet")
        if len(names) > 1:
            self._notes.append(f"The file {tables[0]!r} was read, of {listed(names)} (override with `sheet`).")
        return tables[0]


def _is_workbook(path: Path) -> bool:
    """Office documents are zip archives too."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    for name, what in _ZIPPED_DOCUMENTS.items():
        if name in names:
            raise not_a_table(what)
    if names and all(name.endswith(".npy") for name in names):
        raise not_a_table("an archive of NumPy arrays. Export the table as CSV or Parquet")
    return any(name.startswith("xl/") for name in names) or {"mimetype", "content.xml"} <= set(names)
