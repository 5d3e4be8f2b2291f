"""Calls that are long enough to be several portions, and a model for them."""

import io
from functools import cache

import numpy as np
import polars as pl

MODEL = {
    "format_version": 1,
    "spec": {"response": "methylated", "family": "binomial", "trials": "total", "sequence": "chrom", "order": "pos"},
    "parameters": {
        "initial": [0.3, 0.7],
        "emission": [{"intercept": -2.5}, {"intercept": 1.5}],
        "transition": [[{"intercept": 0}, {"intercept": -3}], [{"intercept": 0}, {"intercept": 4}]],
    },
}


@cache
def calls(n_chromosomes=2, n_sites=130_000):
    rng, places = np.random.default_rng(0), np.arange(n_chromosomes * n_sites)
    total = rng.poisson(3, len(places))
    methylated = rng.binomial(total, np.where(places % 400 < 50, 0.08, 0.8))
    columns = {"chrom": places // n_sites, "pos": 1 + 40 * (places % n_sites), "methylated": methylated, "total": total}
    return pl.DataFrame(columns).with_columns(chrom=pl.format("chr{}", pl.col("chrom") + 1))


def upload(service, frame):
    frame.write_parquet(file := io.BytesIO())
    return service.upload(file.getvalue())
