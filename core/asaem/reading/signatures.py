"""Identifies a binary file from its first bytes."""

import re
from pathlib import Path

from asaem.errors import InputError

START_BYTES = 4096
_READABLE = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar(\x00|  \x00)",
    "parquet": rb"PAR1(?![\w ,;|\t\r\n]{4})",  # not a header whose first name is PAR1
    "arrow": rb"ARROW1\x00\x00|\xff\xff\xff\xff...\x00",
    "xls": rb"\xd0\xcf\x11\xe0",
}
_EXPORT = "Export the table as CSV or Parquet"
_REPACK = "Unpack it, or use zip, gzip, bzip2, xz or zstd"
_CALL = "Send the methylation calls made from it, as Bismark, MethylDackel or modkit write them"
_FOREIGN = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": f"a Stata file. {_EXPORT}",
    rb"\x00{12}\xc2\xea\x81[\x60\x63]|HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*": f"a SAS file. {_EXPORT}",
    rb"\$FL[23]@\(#\)": f"an SPSS file. {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file. {_EXPORT}",
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n": f"an HDF5 file. {_EXPORT}",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file. {_EXPORT}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never loaded, since it can run code. {_EXPORT}",
    rb"\x93NUMPY": f"a NumPy array. {_EXPORT}",
    rb"[XB]\n\x00{0,3}[\x02\x03]\x00|RD[XAB][23]\n[XAB]\n": f"an R data file (RDS or RData). {_EXPORT}",
    rb"SQLite format 3\x00": f"an SQLite database. {_EXPORT}",
    rb".{8}DUCK.\x00": f"a DuckDB database. {_EXPORT}",
    rb"\x00\x01\x00\x00Standard (Jet|ACE) DB": f"an Access database. {_EXPORT}",
    rb"Obj\x01": f"an Avro file. {_EXPORT}",
    rb"ORC[\x00-\x08\x11]|ORC\n[\x00-\x08]": f"an ORC file. {_EXPORT}",
    rb"FEA1\x00": "a Feather file of version 1. Write it again as version 2",
    rb"\x09[\x00\x02\x04\x08][\x04-\x10]\x00": "a sheet from Excel 4 or older. Save it as xlsx or CSV",
    rb"7z\xbc\xaf\x27\x1c": f"a 7z archive. {_REPACK}",
    rb"Rar!\x1a\x07": f"a rar archive. {_REPACK}",
    rb"\x04\x22\x4d\x18": f"compressed with LZ4. {_REPACK}",
    rb"\x1f\x9d": f"compressed with Unix compress. {_REPACK}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|RIFF.{4}WEBP|BM.{4}\x00{4}.{2}\x00\x00": "an image",
    rb"%PDF": "a PDF",
    rb"\{\\rtf": "an RTF document",
    rb"BAM\x01": f"a BAM file of aligned reads. {_CALL}",
    rb"CRAM[\x01-\x04]": f"a CRAM file of aligned reads. {_CALL}",
    rb"BCF[\x02\x04]": "a BCF file of variants",
    rb"(BAI|TBI|CSI)\x01": "the index of a BAM or tabix file. Send the data themselves",
    rb"\x26\xfc\x8f\x88|\x88\x8f\xfc\x26": "a bigWig track. Convert it with bigWigToBedGraph",
    rb"\xeb\xf2\x89\x87|\x87\x89\xf2\xeb": "a bigBed track. Convert it with bigBedToBed",
}


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)


def binary_format(start: bytes) -> str | None:
    """None for what may be text. A format that is known but not read is refused by its name."""
    for name, signature in _READABLE.items():
        if re.match(signature, start, re.DOTALL):
            return name
    for signature, what in _FOREIGN.items():
        if re.match(signature, start, re.DOTALL):
            raise not_a_table(what)
    return None


def not_a_table(what: str) -> InputError:
    return InputError(f"This is not a table in a known format: it is {what}.")
