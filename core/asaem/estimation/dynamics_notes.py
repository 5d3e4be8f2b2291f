"""Notes on an autoregression or on dwell times that have reached the edge of what they can describe."""

from scipy import special

from asaem.hmm.component import Component
from asaem.spec import Spec

_NEARLY_A_UNIT_ROOT, _MANY_STAYS = 0.995, 0.05


def dynamics_notes(component: Component, spec: Spec, leaving: list[float]) -> list[str]:
    """`leaving` is each state's average chance of that."""
    notes, sizes = [], component.chain.dwell.sizes
    if (total := float(component.autoregression.coefficients.sum())) > _NEARLY_A_UNIT_ROOT:
        notes.append(
            f"The autoregression's coefficients sum to {total:.4f}, so the errors nearly wander without bound and the "
            "means are poorly settled. Model the response's differences, or offer a trend."
        )
    for state, (size, chance) in enumerate(zip([] if sizes is None else sizes, leaving, strict=False)):
        mean = max(1 / max(chance, 1e-12) - spec.min_dwell, 0.0)
        if (share := special.betainc(spec.dwell_horizon, size, mean / (mean + size))) > _MANY_STAYS:
            notes.append(
                f"About {share:.0%} of the stays in state {state} outlast spec.dwell_horizon, {spec.dwell_horizon} "
                "rows, beyond which they are not negative binomial. Raise it."
            )
    return notes
