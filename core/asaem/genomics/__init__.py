"""Methylation: files of calls, the recipe, site rates, regions and tracks."""
