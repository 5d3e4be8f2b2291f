"""What the console offers to make with a job's model. A worker makes it, so a whole genome will do."""

import json
from typing import Any, NamedTuple

from asaem import Spec
from asaem.answers import FittedModel, Format
from asaem_service.http.bodies import JsonBody

_OFFERED = Format.CSV, Format.BED, Format.BEDGRAPH


class Offer(NamedTuple):
    label: str
    action: str
    form: Format

    def body(self, spec: Spec, dataset_id: str, horizon: str) -> JsonBody:
        fields: dict[str, Any] = {"dataset_id": dataset_id}
        if self.action == "forecast":
            is_price = any(step.kind == "log_return" and step.name == spec.response for step in spec.features)
            fields = {"horizon": horizon, "price": is_price}
        elif self.form == Format.CSV:
            fields["keys"] = True
        return JsonBody(text := json.dumps(fields).encode(), len(text))


def offers_for(model: FittedModel) -> dict[str, Offer]:
    spec, states = model.spec, {"states": Offer("The states, as CSV", "decode", Format.CSV)}
    if not (spec.sequence_columns and spec.order and all(one.trials for one in spec.singles)):
        forecast = {"forecast": Offer("A forecast, as CSV", "forecast", Format.CSV)}
        return states | forecast if model.can_forecast() else states
    return states | {
        "segments": Offer("A track of states, as BED", "decode", Format.BED),
        "rates": Offer("A track of rates, as bedGraph", "decode", Format.BEDGRAPH),
        "regions": Offer("The low regions, as BED", "regions", Format.BED),
    }


def file_name(job: dict[str, Any]) -> str | None:
    """Of a job that has an answer to download."""
    if job["status"] != "succeeded" or job.get("format") not in _OFFERED:
        return None
    return f"{'states' if job['kind'] == 'decode' else job['kind']}.{Format(job['format']).name.lower()}"
