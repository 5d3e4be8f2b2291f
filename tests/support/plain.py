"""Plain NumPy versions of what the kernels do for features, draws and paths that feed back."""

import numpy as np
import pandas as pd
from scipy import special

from asaem.chain.trellis import Trellis
from asaem.parts import TRANSITION
from asaem.prediction.feedback import feedback_terms
from asaem.prediction.future_rows import read_future
from asaem.prediction.resuming import Cursors
from asaem.tables.frames import as_table
from asaem.terms.feature_program import level_labels


def shifted(values, lag, fill=np.nan):
    return np.concatenate([np.full((lag, *values.shape[1:]), fill), values])[: len(values)]


def weighted_means(step, values):
    decay, means = 0.5 ** (1 / step.half_life), []
    weight = 0.0 if step.initial is None else 1 / (1 - decay)
    total = weight * (step.initial or 0.0)
    for row in values:
        total = np.where(np.isnan(row), total, decay * total + row)
        weight = np.where(np.isnan(row), weight, decay * weight + 1)
        means.append(total / weight)
    return shifted(np.array(means), step.rows_back, np.nan if step.initial is None else step.initial)


def step_result(step, inputs):
    """Of one whole sequence. The inputs are (rows, paths)."""
    if step.bounds:
        inputs = [np.clip(values, *ends) for values, ends in zip(inputs, step.bounds, strict=True)]
    if step.origins:
        inputs = [values - origin for values, origin in zip(inputs, step.origins, strict=True)]
    first, last, lag = inputs[0], inputs[-1], step.rows_back
    weights = np.reshape(step.weights or [1.0] * len(inputs), (-1, 1, 1))
    earlier = shifted(pd.DataFrame(first).ffill().to_numpy() if step.over_gaps else first, lag)
    window = [shifted(first, lag + back) for back in range(step.window or 0)]
    return {
        "lag": lambda: earlier,
        "difference": lambda: first - earlier,
        "distance": lambda: abs(first - earlier),
        "log_return": lambda: np.log(first / earlier),
        "rolling_mean": lambda: np.mean(window, axis=0),
        "rolling_sd": lambda: np.std(window, axis=0, ddof=1),
        "ewm_mean": lambda: weighted_means(step, first),
        "log": lambda: np.log(first + (step.shift or 0)),
        "abs": lambda: abs(first),
        "square": lambda: first**2,
        "positive_part": lambda: np.maximum(first, 0),
        "negative_part": lambda: np.maximum(-first, 0),
        "threshold": lambda: np.heaviside(first, 0),
        "product": lambda: np.prod(inputs, axis=0),
        "sum": lambda: (weights * inputs).sum(axis=0),
        "mean": lambda: np.nansum(weights * inputs, axis=0) / (weights * ~np.isnan(inputs)).sum(axis=0),
        "fallback": lambda: np.where(np.isnan(first) | (first == 0), weights[1] * last, weights[0] * first),
        "ratio": lambda: np.where(last == 0, np.nan, first / last),
        "range": lambda: np.where((first >= last) & (last > 0), np.log(first / last), np.nan),
        "day_of_week": lambda: (np.floor(first) + 3) % 7,
        "spline": lambda: first,
        "cycle": lambda: first / step.period % 1,
        "bins": lambda: np.where(np.isnan(first), np.nan, np.searchsorted(step.edges, first)),
    }[step.kind]()


@np.errstate(all="ignore")
def results(steps, raw):
    values = dict(raw)
    for step in steps:
        values[step.name] = step_result(step, [values[name] for name in step.columns])
    return values


def paths_with_feedback(model, seen, future, n_paths, seed, to_raw=lambda drawn, earlier: drawn):
    """States and responses by (rows, paths), after the `seen` rows. Each row computes the features from the start.

    `to_raw` gives the raw column's next value from the drawn responses and its earlier values.
    """
    reader, generator = model._fitted.reader, np.random.default_rng(seed)
    reading = read_future(reader, as_table(future), None, Cursors(reader).open(model.predict(seen).cursor))
    chosen = generator.choice(len(reader.components), n_paths, p=[one.weight for one in reader.components])
    drawn = np.empty((2, len(reading.rows.opens), n_paths))
    for index in np.unique(chosen):
        count = (chosen == index).sum()
        drawn[:, :, chosen == index] = _member_paths(reader, reading, index, seen, future, count, generator, to_raw)
    return drawn


def _member_paths(reader, reading, index, seen, future, n_paths, generator, to_raw):
    component, rows, each = reader.components[index], reading.rows, np.ones(n_paths, dtype=bool)
    trellis = Trellis(component.chain, rows, reading.filtered_before(index))
    (logits, known_drivers, lapses, initial), (source,) = trellis.moves, reader.response_sources
    drawn, sequence = [], -1
    for row, opens in enumerate(rows.opens):
        if opens:
            sequence, earlier = sequence + 1, {}
            chances = np.tile(np.exp(trellis.origins[sequence]), (n_paths, 1))
            is_own = seen["s"] == future["s"][row]
            raw = {name: np.outer(seen[name][is_own], each) for name in reader.raw_inputs}
        for name in raw:
            raw[name] = np.vstack([raw[name], each * (np.nan if name == source else future[name][row])])
        own = _fed_covariates(reader, results(reader.steps, raw), rows.covariates, row)
        drivers = np.tile(known_drivers[row], (n_paths, 1))
        for column, name in enumerate(component.columns(TRANSITION), start=1):
            drivers[:, column] = (earlier if component.chain.lag else own).get(name, drivers[:, column])
        if not opens or trellis.resumed[sequence]:
            kept = np.exp(-lapses[row]) if len(lapses) else 1.0
            moves = kept * special.softmax(np.einsum("ijc,pc->pij", logits, drivers), axis=2) + (1 - kept) * initial
            chances = np.einsum("pi,pij->pj", chances, moves)
        states = (chances.cumsum(axis=1) > generator.random((n_paths, 1))).argmax(axis=1)
        covariates = {name: values[row] * each for name, values in rows.covariates.items()} | own
        (margin,), (known,) = component.margins, rows.responses
        law = margin.law(covariates, known.trials[row] * each, known.offset[row] * each)
        shapes = tuple(shape[each, states] if shape.ndim > 1 else shape[states] for shape in law.shapes)
        responses = numpy_draws(margin.family, generator, law.location[each, states], shapes, law.trials[:, 0])
        raw[source][-1] = to_raw(responses, raw[source][:-1])
        chances, earlier = np.eye(component.n_states)[states], own
        drawn.append((states, responses))
    return np.swapaxes(drawn, 0, 1)


def _fed_covariates(reader, values, known, row):
    labels, covariates = {step.name: level_labels(step) for step in reader.steps}, {}
    for term in feedback_terms(reader):
        present = values[term.name][-1]
        if term in reader.curves:
            columns = term.columns_at(present)
        else:
            columns = (
                [present] if term.is_plain else [present == labels[term.name].index(one) for one in term.levels[1:]]
            )
        for name, column in zip(term.column_names, columns, strict=True):
            covariates[name] = np.where(np.isnan(present), known[name][row], column)
    return covariates


def _skewed_t(rng, location, trials, scale, df, skew):
    sizes, is_above = np.abs(rng.standard_t(df)), rng.random(len(df)) < skew**2 / (1 + skew**2)
    shift = 2 * np.sqrt(df) / ((df - 1) * special.beta(0.5, 0.5 * df)) * (skew - 1 / skew)
    return location + scale * (sizes * np.where(is_above, skew, -1 / skew) - shift)


def _level(rng, logits, trials):
    below = special.softmax(np.pad(logits, ((0, 0), (1, 0))), axis=1).cumsum(axis=1)[:, :-1]
    return (below < rng.random((len(below), 1))).sum(axis=1)


def _rates(rng, logit, precision):
    return rng.beta(precision * special.expit(logit), precision * special.expit(-logit))


# NumPy's own samplers, which use a generator's numbers in the order that ours do.
SAMPLERS = {
    "gaussian": lambda rng, mean, n, sd: rng.normal(mean, sd),
    "student_t": lambda rng, mean, n, scale, df: mean + scale * rng.standard_t(df),
    "skewed_t": _skewed_t,
    "gamma": lambda rng, log, n, shape: rng.gamma(shape, np.exp(log) / shape),
    "inverse_gaussian": lambda rng, log, n, shape: rng.wald(np.exp(log), shape),
    "lognormal": lambda rng, log, n, sd: rng.lognormal(log - sd**2 / 2, sd),
    "weibull": lambda rng, log, n, shape: np.exp(log) / special.gamma(1 + 1 / shape) * rng.weibull(shape),
    "poisson": lambda rng, log, n: rng.poisson(np.exp(log)),
    "negative_binomial": lambda rng, log, n, size: rng.poisson(rng.gamma(size, np.exp(log) / size)),
    "binomial": lambda rng, logit, n: rng.binomial(n.astype(int), special.expit(logit)),
    "bernoulli": lambda rng, logit, n: rng.binomial(1, special.expit(logit)),
    "beta_binomial": lambda rng, logit, n, precision: rng.binomial(n.astype(int), _rates(rng, logit, precision)),
    "beta": lambda rng, logit, n, precision: _rates(rng, logit, precision),
    "categorical": _level,
}


def numpy_draws(family, rng, location, shapes, trials):
    if not family.extra_zeros:
        return SAMPLERS[family.name](rng, location, trials, *shapes).astype(float)
    drawn = SAMPLERS[family.name](rng, location, trials, *shapes[:-1])
    return np.where(rng.random(len(drawn)) < shapes[-1], 0.0, drawn)
