"""The recipes for returns against their rivals, on the half of the stocks that played no part in making them.

The statistic is the share of stocks on which the mean log score of the test days is higher.
"""

import numpy as np
import polars as pl

import asaem
from benchmarks.bench import N_TRAIN

N_DEVELOPMENT, TRAIN = 60, {"rows": 1001}
TRUE_RIVALS = ["garch", "gjr_garch", "egarch", "student_t_regression", "least_squares_t", "least_squares"]
SAME_DAY_RIVALS = ["regression_garch", "student_t_regression", "least_squares_t", "least_squares", "ridge", "lasso"]
TARGETS = {"garch": "85%", "gjr_garch": "80%", "regression_garch": "75%"}


def against_rivals(bench, title, recipe, cases, rivals):
    """`cases` are tables, each with the name of its response."""
    results = [
        asaem.evaluate(table, {"response": name}, recipe=recipe, train=TRAIN, rivals=rivals) for table, name in cases
    ]
    by_name = [{one.name: one.log_score for one in result.scores} for result in results]
    scores = np.array([[own.get(name, np.nan) for name in ("model", *rivals)] for own in by_name])
    alone = [
        asaem.evaluate(table, {"response": name, "states": 1}, recipe=recipe, train=TRAIN, rivals=[])
        for table, name in cases
    ]
    theirs = [*scores.T[1:], np.array([result.scores[0].log_score for result in alone])]
    for rival, other in zip([*(f"`{name}`" for name in rivals), "itself with one state"], theirs, strict=True):
        leads = (scores[:, 0] - other)[~np.isnan(other)]  # a rival that did not converge is left out
        wins = f"better on {(leads > 0).sum()} of {len(leads)} ({(leads > 0).mean():.0%})"
        measured = f"{wins}; median lead {np.median(leads):.3f}"
        if n_restarted := sum(any(f"rival '{rival[1:-1]}' did" in note for note in one.notes) for one in results):
            measured += f"; {n_restarted} restarted"
        bench.row(f"{title}, against {rival}", measured, TARGETS.get(rival.strip("`"), ""))
    n_days = sum(result.backtest.n_test for result in results)
    ours, first = (
        [sum(result.scores[who].risk[level].hits for result in results) / n_days for level in (0, 1)] for who in (0, 1)
    )
    measured = f"{ours[0]:.2%} and {ours[1]:.2%}; `{rivals[0]}` {first[0]:.2%} and {first[1]:.2%}"
    bench.row(f"{title}: pooled hits of the 1% and 5% value at risk", measured, "within a fifth")


def run(bench):
    if not bench.folder:
        return
    for name, most_error, least_score in (("AMZN", 78.6, 3.33), ("AAPL", 22.8, 3.27)):
        table = bench.read(f"{name.lower()}_returns")
        spec = {"response": name, "candidates": [one for one in table.columns if one not in ("date", "close", name)]}
        ours = asaem.evaluate(table, spec, train={"rows": N_TRAIN}, price="close", rivals=[]).scores[0]
        measured = f"price-path RMSE {ours.price_rmse:.1f}, log score {ours.log_score:.3f}"
        bench.row(f"{name}, all defaults", measured, f"under {most_error}; at least {least_score}")

    stocks = pl.read_csv(bench.folder / "stocks_120.csv.gz", infer_schema_length=None, try_parse_dates=True)
    names = stocks.columns[1 + N_DEVELOPMENT :]
    whole = [(stocks.select("date", *names), name) for name in names]
    against_rivals(bench, "`returns`, 60 columns", "returns", whole, TRUE_RIVALS)
    against_rivals(
        bench,
        "`returns`, one column",
        "returns",
        [(stocks.select("date", name), name) for name in names],
        TRUE_RIVALS[:3],
    )
    against_rivals(bench, "`returns_conditional`", "returns_conditional", whole, SAME_DAY_RIVALS)
