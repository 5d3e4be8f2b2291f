"""Reads genomic files: methylation calls, intervals, joins of several samples, and the options for sites."""
