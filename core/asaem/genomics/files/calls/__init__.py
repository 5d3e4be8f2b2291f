"""The formats of methylation calls. Each is read as `chrom`, `pos` (from 1), `methylated` and `total`."""
