"""Each row's distribution one step ahead, from the earlier responses only."""

from typing import NamedTuple

import numpy as np
from scipy import special

from asaem.arrays import Floats
from asaem.errors import field_error
from asaem.families.mixture import Mixture, Share, mixture_of
from asaem.families.summaries import Columns
from asaem.hmm.component import Filtering
from asaem.prediction.cursor import LEAST_LOG
from asaem.prediction.filtering import filter_rows
from asaem.prediction.joint import Outlook
from asaem.prediction.result_columns import by_response
from asaem.prediction.resuming import Ends, ends_of
from asaem.prediction.row_reader import Reading, RowReader
from asaem.spec import PointRule


class OneStep(NamedTuple):
    """What all of a model's components say about the rows, each from the earlier responses only."""

    best: Filtering
    predictive: list[Mixture]  # for each response
    outlooks: list[Outlook]
    log_density: Floats  # zero where there is no response
    log_likelihood: float  # of the responses and the known states
    ends: list[Ends]  # of each component


def one_step(reader: RowReader, reading: Reading) -> OneStep:
    rows, outlooks, by_index = reading.rows, [], {}
    for joint, states in reader.pools:
        densities = joint.densities(rows) if len(states) > 1 else None
        for index, own in states.items():
            by_index[index] = filter_rows(reader, reading, index, densities and densities.of_states(own))
        chances = [reader.components[one].weight * np.exp(by_index[one].states.log_predicted_laws) for one in states]
        outlooks.append(Outlook(joint, (densities or by_index[index]).laws, np.concatenate(chances, axis=1)))
    filterings = [by_index[index] for index in range(len(reader.components))]
    log_density, log_evidence = filterings[0].log_density, filterings[0].log_evidence
    if len(filterings) > 1:
        log_weights = np.log([[one.weight] for one in reader.components])
        log_density = np.logaddexp.reduce(log_weights + [seen.log_density for seen in filterings])
        log_evidence = log_density = np.where(rows.observed, log_density, 0.0)
        if rows.known is not None:
            log_evidence = np.logaddexp.reduce(log_weights + [seen.log_evidence for seen in filterings])
    predictive = [
        mixture_of([Share(joint.margins[place].family, laws[place], chances) for joint, laws, chances in outlooks])
        for place in range(len(rows.responses))
    ]
    return OneStep(
        filterings[0], predictive, outlooks, log_density, float(log_evidence.sum()), list(map(ends_of, filterings))
    )


def marginal_log_density(step: OneStep, reading: Reading, place: int) -> Floats:
    """Of one response, whatever the row's others are."""
    if len(step.predictive) == 1:
        return step.log_density
    own, logs = reading.rows.responses[place], []
    for component, laws, chances in step.outlooks:
        margin = component.margins[place]
        logs.append(np.log(chances) + margin.log_densities(laws[place], own) + margin.log_constants(own)[:, None])
    return np.asarray(np.logaddexp.reduce(np.concatenate(logs, axis=1), axis=1))


def point_forecast(reader: RowReader, best: Filtering, rule: PointRule, modal_state: int | None) -> Columns:
    """The paper's rules: the mean of one state alone."""
    if rule == "mean":
        return {}
    if not reader.numeric:
        raise field_error("point", "give 'mean' or, for a numeric response, 'most_likely_state' or 'modal_state'.")
    if rule == "modal_state" and modal_state is None:
        raise field_error("point", "this model's document has no `modal_state`.")
    rows = np.arange(len(best.states.log_predicted))
    states = best.states.log_predicted.argmax(axis=1) if rule == "most_likely_state" else modal_state
    shape, points = (len(rows), -1, best.states.log_predicted.shape[1]), [Columns() for _ in reader.families]
    shares = special.softmax(best.states.log_predicted_laws.reshape(shape)[rows, :, states].clip(LEAST_LOG), axis=1)
    for place in reader.numeric:
        means = reader.families[place].mean(best.laws[place]).reshape(shape)[rows, :, states]
        average = reader.families[place].support.average(means, shares, axis=1)
        points[place]["point"] = np.where(np.isnan(means[:, 0]), np.nan, average)
    return by_response(reader.spec, points)
