"""The recipe for returns against least squares with Student-t errors, each stock in turn as the response."""

import numpy as np

from benchmarks.bench import N_TRAIN
from benchmarks.table4 import backtest

RECIPE = {"family": ["gaussian", "student_t"], "candidates": "all"}
RETURNS = {"features": [{"kind": "log_return", "columns": "all"}]}


def run(bench):
    if not bench.folder:
        return
    for name, most_error, least_score in (("AMZN", 78.6, 3.33), ("AAPL", 22.8, 3.27)):
        table = bench.read(f"{name.lower()}_returns")
        spec = {
            "response": name,
            "candidates": [column for column in table.columns if column not in ("date", "close", name)],
        }
        ours = backtest(table, spec=spec, train={"rows": N_TRAIN}, price="close", rivals=[]).scores[0]
        measured = f"price-path RMSE {ours.price_rmse:.1f}, log score {ours.log_score:.3f}"
        bench.row(f"{name}, all defaults", measured, f"under {most_error}; at least {least_score}")

    prices = bench.read("amzn_prices")
    for policy in ("skip", "zero"):
        leads = []
        for name in prices.columns[1:]:
            spec = {"response": name, "missing_covariates": policy} | RECIPE | RETURNS
            ours, theirs = backtest(
                prices, spec=spec, train={"rows": N_TRAIN + 1}, average=20, rivals=["least_squares_t"]
            ).scores
            leads.append(ours.log_score - theirs.log_score)
        measured = (
            f"better on {sum(lead > 0 for lead in leads)} of {len(leads)} stocks; median lead {np.median(leads):.3f}"
        )
        bench.row(f"The recipe against least squares with t errors, gaps `{policy}`", measured, "80%")
