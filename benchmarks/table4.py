"""Rebuilds Table 4 of Hubin (2019): python -m benchmarks.table4 AMZN_FILE AAPL_FILE

A file has the columns date, close, the stock's log return, and then other stocks' log returns.
"""

import argparse

import asaem
from benchmarks.bench import N_TRAIN

RIVALS = ["full_nhhmm", "lasso", "ridge", "sarimax", "structural", "prophet"]
# Price-path RMSE, Diebold-Mariano p-value and COINT for the selected model and then RIVALS; and MONEY.
PUBLISHED = {
    "AMZN": (
        (78.614, 153.391, 92.266, 89.015, 87.439, 159.687, 181.475),
        (None, 0.0, 0.0109, 0.0597, 0.0496, 0.0, 0.0),
        (0.9999, 1.0043, 1.0035, 1.0036, 1.0048, 1.0026, 1.0039),
        1198.63,
    ),
    "AAPL": (
        (22.795, 36.625, 19.725, 18.738, 18.304, 17.422, 23.601),
        (None, 0.0, 1.0, 0.9998, 1.0, 1.0, 0.1738),
        (1.0019, 1.0055, 1.0055, 1.0054, 1.0053, 1.0050, 1.0050),
        1456.46,
    ),
    "AAPL, first half": (
        (5.4772, 33.468, 14.333, 13.474, 13.195, 13.124, 20.211),
        (None, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (0.9766, 1.0063, 1.0105, 1.0105, 1.0104, 1.0102, 1.0094),
        1185.59,
    ),
}
SETTINGS = {
    "the paper's settings": (
        {"states": 3, "transition_lag": 1, "prior": "none"},
        {
            "criterion": "aic",
            "point": "most_likely_state",
            "search": {"method": "paper", "threads": 50, "epochs": 4},
            "trading": {"cost": 0},
        },
    ),
    "our defaults": ({}, {}),
}


def print_row(label, values, spec):
    print(f"| {label} | " + " | ".join("" if value is None else format(value, spec) for value in values) + " |")


def compare(title, table, test_rows):
    spec = {"response": table.columns[2], "candidates": table.columns[3:]}
    common = {"train": {"rows": N_TRAIN}, "test_rows": test_rows, "price": "close", "rivals": RIVALS}
    results = {
        name: asaem.evaluate(table, spec=spec | more, **common, **fields) for name, (more, fields) in SETTINGS.items()
    }
    print(f"\n| {title} | selected | {' | '.join(RIVALS)} |\n|---|{'--:|' * 7}")
    measures = {
        "RMSE": (lambda one: one.price_rmse, ".1f"),
        "DM p": (lambda one: one.diebold_mariano and one.diebold_mariano.price_path, ".3f"),
        "COINT": (lambda one: one.coint, ".4f"),
        "Log score": (lambda one: one.log_score, ".2f"),
    }
    for index, (measure, (read, digits)) in enumerate(measures.items()):
        if index < 3:
            print_row(f"{measure}, published", PUBLISHED[title][index], digits)
        for name, result in results.items():
            print_row(f"{measure}, {name}", map(read, result.scores), digits)
    money = "; ".join(
        f"with {name} {one.money.hindsight:.0f} in hindsight and {one.money.filtered:.0f} filtered"
        for name, one in results.items()
    )
    print(
        f"\nMONEY: published {PUBLISHED[title][3]:.0f}, in hindsight; {money}; buy-and-hold "
        f"{results['our defaults'].money.buy_and_hold:.0f}.",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("amzn_file")
    parser.add_argument("aapl_file")
    arguments = parser.parse_args()
    amzn, aapl = (asaem.read_table(path).frame for path in (arguments.amzn_file, arguments.aapl_file))
    for title, table, test_rows in zip(
        PUBLISHED, (amzn, aapl, aapl), (None, None, (aapl.height - N_TRAIN) // 2), strict=True
    ):
        compare(title, table, test_rows)


if __name__ == "__main__":
    main()
