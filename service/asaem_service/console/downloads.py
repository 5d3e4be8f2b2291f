"""What the console offers to make with a job's model. A worker makes it, so a whole genome will do."""

import json
from typing import Any, NamedTuple

from asaem import Model, Spec
from asaem.inner import BED, BED_GRAPH, CSV, can_forecast
from asaem_service.http.bodies import JsonBody

_ENDINGS = {CSV: "csv", BED: "bed", BED_GRAPH: "bedgraph"}


class Offer(NamedTuple):
    label: str
    action: str
    form: str

    def body(self, spec: Spec, dataset_id: str, horizon: str) -> JsonBody:
        fields: dict[str, Any] = {"dataset_id": dataset_id}
        if self.action == "forecast":
            is_price = any(step.kind == "log_return" and step.name == spec.response for step in spec.features)
            fields = {"horizon": horizon, "price": is_price}
        elif self.form == CSV:
            fields["keys"] = True
        return JsonBody(text := json.dumps(fields).encode(), len(text))


def offers_for(model: Model) -> dict[str, Offer]:
    spec, states = model.spec, {"states": Offer("The states, as CSV", "decode", CSV)}
    if not (spec.sequence_columns and spec.order and all(one.trials for one in spec.singles)):
        return states | {"forecast": Offer("A forecast, as CSV", "forecast", CSV)} if can_forecast(model) else states
    return states | {
        "segments": Offer("A track of states, as BED", "decode", BED),
        "rates": Offer("A track of rates, as bedGraph", "decode", BED_GRAPH),
        "regions": Offer("The low regions, as BED", "regions", BED),
    }


def file_name(job: dict[str, Any]) -> str | None:
    """Of a job that has an answer to download."""
    ending = _ENDINGS.get(job.get("format", "")) if job["status"] == "succeeded" else None
    return ending and f"{'states' if job['kind'] == 'decode' else job['kind']}.{ending}"
