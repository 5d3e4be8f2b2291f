"""Simulated data for the demo and the manual. Run it to write regimes.csv, prices.csv and calls.cov here."""

import numpy as np
import polars as pl

import asaem


def two_states(spec, emission, intercepts, pushes):
    """A model whose logit of moving into state 1 has an intercept for each state, and the same `pushes`."""
    transition = [[{"intercept": 0}, {"intercept": intercept, "coefficients": pushes}] for intercept in intercepts]
    parameters = {"initial": [0.5, 0.5], "emission": emission, "transition": transition}
    return asaem.Model({"format_version": 1, "spec": spec, "parameters": parameters})


def true_regimes():
    calm = {"intercept": 0.0, "coefficients": {"x1": 0.8, "x4": 0.0}, "sd": 0.6}
    wild = {"intercept": 2.0, "coefficients": {"x1": -0.5, "x4": 1.0}, "sd": 1.2}
    return two_states({"response": "y"}, [calm, wild], (-3.0, 2.0), {"x2": 1.2})


def regimes(n_rows=1500):
    """Ten candidates, of which x1 and x4 drive the response and x2 the moves."""
    table = pl.DataFrame(np.random.default_rng(1).standard_normal((n_rows, 10)), [f"x{n}" for n in range(1, 11)])
    return table.with_columns(y=true_regimes().simulate(table)["response"])


def prices(n_rows=1000):
    """A stock that follows its market, with wild spells that start when the market falls."""
    generator = np.random.default_rng(2)
    market = 0.0004 + 0.009 * generator.standard_normal(n_rows)
    returns = {"MARKET": market} | {f"PEER{n}": market + 0.01 * generator.standard_normal(n_rows) for n in (1, 2, 3)}
    calm = {"intercept": 0.0008, "coefficients": {"MARKET": 0.7}, "sd": 0.007}
    wild = {"intercept": -0.002, "coefficients": {"MARKET": 1.5}, "sd": 0.022}
    stock = two_states({"response": "ACME"}, [calm, wild], (-4.0, 2.5), {"MARKET": -120.0})
    returns["ACME"] = stock.simulate(returns)["response"]
    dates = np.busday_offset("2020-01-01", np.arange(n_rows))
    return pl.DataFrame(
        {"date": dates} | {name: (100 * np.exp(np.cumsum(one))).round(4) for name, one in returns.items()}
    )


def calls(n_rows=6000):
    """A Bismark coverage file. The further apart two sites are, the likelier a methylated stretch ends."""
    generator = np.random.default_rng(3)
    gaps, total = generator.geometric(0.03, n_rows), 1 + generator.poisson(9, n_rows)
    spec = {"response": "methylated", "family": "beta_binomial", "trials": "total"}
    emission = [{"intercept": -3.0, "precision": 20.0}, {"intercept": 1.3, "precision": 8.0}]
    model = two_states(spec, emission, (-3.5, 5.0), {"gap": -0.025})
    methylated = model.simulate({"gap": gaps, "total": total})["response"].astype(int)
    columns = {"chrom": np.repeat(["chr1", "chr2"], n_rows // 2), "start": np.cumsum(gaps), "end": np.cumsum(gaps)}
    return pl.DataFrame(
        columns | {"percent": (100 * methylated / total).round(2), "m": methylated, "u": total - methylated}
    )


if __name__ == "__main__":
    regimes().write_csv("regimes.csv")
    prices().write_csv("prices.csv")
    calls().write_csv("calls.cov", separator="\t", include_header=False)
