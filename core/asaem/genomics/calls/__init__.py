"""Methylation calls from the usual tools, all as `chrom`, `pos` (from 1), `methylated` and `total`."""

from asaem.genomics.calls.reading import read_calls
from asaem.genomics.calls.recognition import recognise

__all__ = ["read_calls", "recognise"]
