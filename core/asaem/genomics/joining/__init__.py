"""Several files of calls as one table, with a row for each site and two columns for each file."""

from asaem.genomics.joining.join import Join
from asaem.genomics.joining.samples import MOST_SAMPLES, samples_of

__all__ = ["MOST_SAMPLES", "Join", "samples_of"]
