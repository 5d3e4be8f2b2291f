"""Slow, plain computations on a model document, with SciPy's densities."""

import itertools

import numpy as np
from scipy import special, stats

INVERSE_LINKS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "inverse": lambda eta: 1 / eta,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
}


class _TwoPieceT(stats.rv_continuous):
    """With its mode at zero."""

    def _pdf(self, x, df, skew):
        return 2 / (skew + 1 / skew) * stats.t.pdf(x * skew ** -np.sign(x), df)

    def _cdf(self, x, df, skew):
        left, right = stats.t.cdf(np.minimum(x, 0) * skew, df), stats.t.cdf(np.maximum(x, 0) / skew, df) - 0.5
        return 2 * (left + skew**2 * right) / (1 + skew**2)

    def _ppf(self, q, df, skew):
        mass = q * (1 + skew**2) / 2
        return stats.t.ppf(np.minimum(mass, 0.5), df) / skew + skew * stats.t.ppf(
            0.5 + np.maximum(mass - 0.5, 0) / skew**2, df
        )

    def _stats(self, df, skew):
        mean = 2 * np.sqrt(df / np.pi) * special.poch(df / 2, 0.5) / (df - 1) * (skew - 1 / skew)
        return mean, df / (df - 2) * (skew**3 + skew**-3) / (skew + 1 / skew) - mean**2, None, None


_TWO_PIECE_T = _TwoPieceT()


def skewed_t(df, skew, mean, scale):
    return _TWO_PIECE_T(df, skew, mean - scale * _TWO_PIECE_T.mean(df, skew), scale)


LAWS = {
    "gaussian": ("identity", lambda mean, n, p: stats.norm(mean, p["sd"])),
    "student_t": ("identity", lambda mean, n, p: stats.t(p["df"], mean, p["scale"])),
    "skewed_t": ("identity", lambda mean, n, p: skewed_t(p["df"], p["skew"], mean, p["scale"])),
    "gamma": ("log", lambda mean, n, p: stats.gamma(p["shape"], scale=mean / p["shape"])),
    "inverse_gaussian": ("log", lambda mean, n, p: stats.invgauss(mean / p["shape"], scale=p["shape"])),
    "beta": ("logit", lambda mean, n, p: stats.beta(p["precision"] * mean, p["precision"] * (1 - mean))),
    "lognormal": ("log", lambda mean, n, p: stats.lognorm(p["sdlog"], scale=mean * np.exp(-(p["sdlog"] ** 2) / 2))),
    "weibull": ("log", lambda mean, n, p: stats.weibull_min(p["shape"], 0, mean / special.gamma(1 + 1 / p["shape"]))),
    "von_mises": ("identity", lambda mean, n, p: stats.vonmises(p["concentration"], mean)),
    "poisson": ("log", lambda mean, n, p: stats.poisson(mean)),
    "negative_binomial": ("log", lambda mean, n, p: stats.nbinom(p["size"], p["size"] / (p["size"] + mean))),
    "binomial": ("logit", lambda mean, n, p: stats.binom(n, mean)),
    "bernoulli": ("logit", lambda mean, n, p: stats.bernoulli(mean)),
    "beta_binomial": (
        "logit",
        lambda mean, n, p: stats.betabinom(n, p["precision"] * mean, p["precision"] * (1 - mean)),
    ),
}


WIDTHS = {"gaussian": "sd", "student_t": "scale", "gamma": "shape", "inverse_gaussian": "shape"}
WIDTHS |= {"skewed_t": "scale", "negative_binomial": "size", "beta_binomial": "precision", "beta": "precision"}
WIDTHS |= {"lognormal": "sdlog", "weibull": "shape", "von_mises": "concentration"}


def linear(regression, table):
    n_rows = len(next(iter(table.values())))
    return np.full(n_rows, regression["intercept"]) + sum(
        slope * np.asarray(table[name], float) for name, slope in regression.get("coefficients", {}).items()
    )


def state_laws(document, table):
    """For each state, a frozen SciPy distribution over the rows."""
    spec = document["spec"]
    default_link, law = LAWS[spec["family"]]
    offset = np.asarray(table[spec["offset"]]) if spec.get("offset") else 0.0
    trials = np.asarray(table[spec["trials"]]) if spec.get("trials") else 1
    invert = INVERSE_LINKS[spec.get("link") or default_link]
    states = document["parameters"]["emission"]
    return [law(invert(linear(state, table) + offset), trials, shapes_of(state, spec, table)) for state in states]


def shapes_of(state, spec, table):
    if "dispersion" not in state:
        return state
    widths = np.exp(linear(state["dispersion"], table)).clip(*state["dispersion"].get("range") or (0, np.inf))
    return state | {WIDTHS[spec["family"]]: widths}


def log_density(law, values, step=None):
    if not step:
        return law.logpmf(values) if hasattr(law.dist, "pmf") else law.logpdf(values)
    lows, highs = values - step / 2, values + step / 2
    with np.errstate(all="ignore"):
        return np.log(np.where(law.cdf(lows) < 0.5, law.cdf(highs) - law.cdf(lows), law.sf(lows) - law.sf(highs)))


def log_densities(document, table):
    """(rows, states); zero where the response is missing."""
    if "responses" in document["spec"]:
        return _joint_log_densities(document, table)
    responses = table[document["spec"]["response"]]
    if document["spec"]["family"] == "categorical":
        levels = np.array([document["levels"][document["spec"]["response"]].index(label) for label in responses])
        logits = np.array(
            [[linear(level, table) for level in state["levels"]] for state in document["parameters"]["emission"]]
        )
        return special.log_softmax(logits, axis=1)[:, levels, np.arange(len(levels))].T
    responses = np.asarray(responses, float)
    laws, step = state_laws(document, table), document["spec"].get("resolution")
    values = np.array([log_density(law, responses, step) for law in laws])
    if document["spec"].get("zero_inflated"):
        chances = np.array([[state["zero_probability"]] for state in document["parameters"]["emission"]])
        is_count = bool(step) or hasattr(laws[0].dist, "pmf")
        at_zero = np.log(chances + (1 - chances) * np.exp(np.where(is_count, values, -np.inf)))
        values = np.where(responses == 0, at_zero, np.log1p(-chances) + values)
    return np.where(np.isnan(responses), 0.0, values).T


def margins(document):
    """For each of several responses, the document of it alone. Its entry must give all that is its own."""
    spec, parameters = document["spec"], document["parameters"]
    chain = {name: value for name, value in spec.items() if name != "responses"}
    return {
        entry["column"]: document
        | {
            "spec": chain | entry | {"response": entry["column"]},
            "parameters": parameters | parameters["responses"][entry["column"]],
        }
        for entry in spec["responses"]
    }


def coupled(document):
    names = [name for name, own in margins(document).items() if own["spec"]["family"] in ("gaussian", "student_t")]
    return names if document["parameters"].get("correlation") else []


def _joint_log_densities(document, table):
    """What a row lacks is struck from the covariance."""
    alone, names = margins(document), coupled(document)
    total = sum(log_densities(own, table) for name, own in alone.items() if name not in names)
    if not names:
        return total
    values = np.column_stack([table[name] for name in names])
    laws, joint = [state_laws(alone[name], table) for name in names], []
    for state, correlations in enumerate(np.array(document["parameters"]["correlation"])):
        df = alone[names[0]]["parameters"]["emission"][state].get("df")
        means = np.column_stack([own[state].mean() for own in laws])
        scales = np.column_stack([own[state].std() for own in laws]) * (np.sqrt(1 - 2 / df) if df else 1)
        joint.append(np.zeros(len(values)))
        for has in np.unique(~np.isnan(values), axis=0):
            if has.any():
                rows, shape = (~np.isnan(values) == has).all(axis=1), correlations[np.ix_(has, has)]
                law = stats.multivariate_t(shape=shape, df=df) if df else stats.multivariate_normal(cov=shape)
                residuals = ((values - means) / scales)[np.ix_(rows, has)]
                joint[-1][rows] = law.logpdf(residuals) - np.log(scales[np.ix_(rows, has)]).sum(axis=1)
    return total + np.transpose(joint)


def log_evidences(document, table):
    """The same, with no chance for a state that a row is known not to be in."""
    densities, name = log_densities(document, table), document["spec"].get("known_state")
    known = np.asarray(table[name], float)[:, None] if name in table else np.full((1, 1), np.nan)
    return np.where(np.isnan(known) | (known == np.arange(densities.shape[1])), densities, -np.inf)


def stationary(moves):
    """The left eigenvector."""
    values, vectors = np.linalg.eig(moves.T)
    shares = vectors[:, values.real.argmax()].real
    return shares / shares.sum()


def own_log_moves(document, table):
    """(rows, from, to): the move that each row's covariates drive."""
    rows = document["parameters"]["transition"]
    logits = np.array([[linear(logit, table) for logit in row] for row in rows]).transpose(2, 0, 1)
    forbid = document["spec"].get("transition", {}).get("forbid", [])
    for source, target in zip(*np.tril_indices(len(rows), -1), strict=True) if forbid == "backward" else forbid:
        logits[:, source, target] = -np.inf
    return special.log_softmax(logits, axis=2)


def log_moves(document, table):
    """(rows, from, to): the move into each row. A sequence's first row moves by the initial distribution."""
    spec, parameters = document["spec"], document["parameters"]
    own = own_log_moves(document, table)
    moves = np.roll(own, spec.get("transition_lag", 0), axis=0)
    opens = np.arange(len(moves)) == 0
    for name in np.atleast_1d(spec.get("sequence") or []):
        opens[1:] |= np.asarray(table[name])[1:] != np.asarray(table[name])[:-1]
    if spec.get("max_gap"):
        opens[1:] |= np.diff(table[spec["order"]]) > spec["max_gap"]
    if decay := parameters.get("decay"):
        kept = 0.5 ** (np.diff(table[spec["order"]], prepend=0).clip(0) / decay["half_life"])[:, None, None]
        moves = np.log(kept * np.exp(moves) + (1 - kept) * parameters["initial"])
    for row in np.flatnonzero(opens):
        chances = stationary(np.exp(own[row])) if spec.get("initial") == "stationary" else parameters["initial"]
        if logits := parameters.get("initial_logits"):
            chances = special.softmax([linear(logit, table)[row] for logit in logits])
        with np.errstate(divide="ignore"):
            moves[row] = np.log(chances)
    return moves


def enumerate_paths(document, table):
    """Every state path, (paths, rows), and its joint log probability with the responses."""
    densities, moves = log_evidences(document, table), log_moves(document, table)
    n_rows, n_states = densities.shape
    paths, rows = np.array(list(itertools.product(range(n_states), repeat=n_rows))), np.arange(n_rows)
    return paths, (moves[rows, np.roll(paths, 1, axis=1), paths] + densities[rows, paths]).sum(axis=1)


def one_step_log_densities(document, table):
    """By the textbook forward recursion; they sum to the log-likelihood."""
    densities, moves = log_evidences(document, table), log_moves(document, table)
    forward, totals = np.full(densities.shape[1], -np.log(densities.shape[1])), [0.0]
    for density, move in zip(densities, moves, strict=True):
        forward = np.logaddexp.reduce(forward[:, None] + move, axis=0) + density
        totals.append(np.logaddexp.reduce(forward))
    return np.diff(totals)


def random_document(rng, family, n_states, shapes, **spec):
    def regression(names, size):
        return {"intercept": rng.normal(0, size), "coefficients": {name: rng.normal(0, size / 2) for name in names}}

    emission = [
        regression(["x0"], 0.7) | {name: value * rng.uniform(0.7, 1.4) for name, value in shapes.items()}
        for _ in range(n_states)
    ]
    levels = {}
    if family == "categorical":
        emission = [
            {"levels": [regression(["x0"], 0), regression(["x0"], 1), regression(["x0"], 1)]} for _ in range(n_states)
        ]
        levels = {"y": list("abc")}
    transition = [[regression(["x1", "x2"], 1.5 * (target > 0)) for target in range(n_states)] for _ in range(n_states)]
    parameters = {"initial": rng.dirichlet(np.ones(n_states)).tolist(), "emission": emission, "transition": transition}
    return {
        "format_version": format_of(family),
        "spec": {"response": "y", "family": family, **spec},
        "parameters": parameters,
        "levels": levels,
    }


def format_of(family):
    """The earliest model document that can hold it."""
    return 3 if family in ("beta", "lognormal", "weibull", "von_mises") else 2 if family == "skewed_t" else 1
