"""Methylation calls from the usual tools, all as `chrom`, `pos` (from 1), `methylated` and `total`."""

from asaem.files.methylation.reading import read_calls
from asaem.files.methylation.recognition import recognise

__all__ = ["read_calls", "recognise"]
