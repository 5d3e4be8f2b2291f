"""Seeded searches and their answers against an earlier commit's: whether they agree, and the ratio of CPU time.

Run `python -m benchmarks.release COMMIT` in a clone. Each side runs in a process of its own, and they take turns.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support import simulated

ROOT = Path(__file__).parents[1]
FIRST_FAMILIES = (
    "gaussian", "student_t", "skewed_t", "gamma", "inverse_gaussian", "poisson", "negative_binomial", "binomial",
    "beta_binomial", "bernoulli", "categorical",
)  # fmt: skip
LAGGED = {"features": [{"kind": "lag", "columns": "y"}], "emission": {"always": ["y_lag1"]}}
# A family, and what the spec and the job add.
CASES = {family: (family, {}, {}) for family in FIRST_FAMILIES} | {
    "dispersion and sharing": ("gaussian", {"dispersion": {"candidates": "all"}, "emission": {"shared": "search"}}, {}),
    "left to right": ("gaussian", {"transition": {"forbid": "backward"}, "sequence": "s"}, {}),
    "forbidden move": ("poisson", {"transition": {"forbid": [[0, 2]]}, "states": 3}, {}),
    "stationary, lag 1": ("student_t", {"initial": "stationary", "transition_lag": 1, "sequence": "s"}, {}),
    "first-state terms": ("gaussian", {"initial": {"candidates": ["x2"]}, "sequence": "s", "states": 2}, {}),
    "decay": ("binomial", {"transition": {"decay": True}, "order": "t", "states": 2}, {}),
    "hurdle": ("gamma", {"zero_inflated": True, "states": 2}, {}),
    "text term, feedback": ("gaussian", LAGGED | {"candidates": ["x0", "x1", "kind"]}, {"average": 3}),
    "covariance": ("gaussian", {"response": "", "responses": ["y", "z"], "covariance": "full"}, {}),
    "t covariance": ("student_t", {"response": "", "responses": ["y", "z"], "covariance": "shared"}, {}),
    "rows that repeat": ("bernoulli", {"candidates": ["kind"], "states": [2, 3]}, {"n_rows": 20_000}),
    "made terms": ("gaussian", {"nonlinear": True, "states": 2}, {}),
    "icl": ("gaussian", {}, {"criterion": "icl"}),
    "posterior": ("poisson", {"states": 2}, {"search": {"method": "posterior", "threads": 2, "samples": 200}}),
}


def outcome(name, seed):
    """The search's CPU seconds, the structure that it found, and its model's numbers and answers."""
    import asaem

    family, more, job = CASES[name]
    job, rng = dict(job), np.random.default_rng(seed)
    table, spec, _ = simulated.two_regimes(family, n_rows := job.pop("n_rows", 1500), n_columns=5, seed=seed)
    table |= {
        "s": np.arange(n_rows) // 50,
        "t": np.cumsum(rng.geometric(0.4, n_rows)),
        "kind": rng.choice(list("abc"), n_rows),
    }
    if "responses" in more:
        table["z"] = np.where(rng.random(n_rows) < 0.1, np.nan, 0.5 * table["y"] + rng.standard_t(6, n_rows))
    if "zero_inflated" in more:
        table["y"] *= rng.random(n_rows) < 0.8
    started = time.process_time()
    model = asaem.select(table, spec | more, **job | {"search": job.get("search", {}) | {"seed": seed}})
    seconds, document = time.process_time() - started, model.to_dict()
    structure = [document[field] for field in document if field.endswith("_terms") or field in ("n_states", "notes")]
    numbers = {"parameters": [one["estimate"] for one in document["estimates"]], "criteria": [*model.criteria.values()]}
    few = {name: values[:100] for name, values in table.items()}
    answers = {
        "decode": model.decode(few, seed=1),
        "predict": model.predict(few, expected_shortfall=[0.1]),
        "forecast": model.forecast(few, start="initial", paths=50),
        "simulate": model.simulate(few, paths=3, seed=2),
        "transitions": model.transitions(few, intervals=model.n_states > 1),
    }
    for question, result in answers.items():
        numbers[question] = np.concatenate([one for one in result.columns.values() if one.dtype.kind in "if"]).tolist()
        structure.append([*result.columns, *result.notes])
    return seconds, structure, numbers


def side(tree):
    """A function that has this tree's library work out a case."""
    paths = os.pathsep.join(str(path) for path in (tree / "core", ROOT))
    command = [sys.executable, "-m", "benchmarks.release", "--serve"]
    settings = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": paths}
    child = subprocess.Popen(command, env=settings, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def ask(*case):
        print(json.dumps(case), file=child.stdin, flush=True)
        return json.loads(child.stdout.readline())

    return ask


def largest_difference(ours, theirs):
    ours, theirs = np.nan_to_num(ours, nan=-1e9), np.nan_to_num(theirs, nan=-1e9)
    return float((np.abs(ours - theirs) / (1 + np.abs(theirs))).max()) if len(ours) == len(theirs) else np.inf


def compare(sides, names, n_seeds):
    print("| Search | Same structure | Parameters differ by | Answers differ by | CPU time, ours over theirs |")
    print("|---" * 5 + "|")
    everything = []
    for name in names:
        for ask in sides:
            ask(name, 0)  # compiles, or loads from the cache
        runs = [[ask(name, seed) for ask in sides[:: (-1) ** seed]][:: (-1) ** seed] for seed in range(1, n_seeds + 1)]
        apart = {
            key: max(largest_difference(one[2][key], other[2][key]) for one, other in runs) for key in runs[0][0][2]
        }
        ratios = [ours[0] / theirs[0] for ours, theirs in runs]
        n_same = sum(ours[1] == theirs[1] for ours, theirs in runs)
        everything += ratios
        of_fit, worst = apart.pop("parameters"), max(apart, key=apart.get)
        cells = [name, f"{n_same} of {n_seeds}", f"{of_fit:.0e}", f"{apart[worst]:.0e} ({worst})", _spread(ratios)]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"| All | | | | {_spread(everything)} |")


def _spread(values):
    return "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.quantile(values, [0, 0.5, 1]))


def main():
    if sys.argv[1:] == ["--serve"]:
        # On several cores, chance decides how far the threads beyond the quorum get.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        for line in sys.stdin:
            print(json.dumps(outcome(*json.loads(line))), flush=True)
        return
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", metavar="CASE", help="by default all")
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", arguments.commit, "core"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        compare([side(ROOT), side(Path(folder))], arguments.cases or CASES, arguments.seeds)


if __name__ == "__main__":
    main()
