"""What all the fitters of one training set have in common."""

from functools import cached_property

from asaem.data.training import TrainingSet
from asaem.fitting.inner_inputs import InnerInputs
from asaem.fitting.kernel_rows import KernelRows, kernel_rows
from asaem.fitting.parameters import Parameters
from asaem.fitting.scaling import Scaling, scaling_for
from asaem.fitting.space import Space
from asaem.fitting.structure import Structure
from asaem.fitting.tie_patterns import Patterns


class FitSetup:
    """All but the space is built on first use, so that checking a job does not pay for it."""

    def __init__(self, training: TrainingSet) -> None:
        self._training, self.space = training, Space(training)
        self.inner_inputs = InnerInputs(training, self.space)
        self.pooled: dict[Structure, Parameters] = {}  # one-state fits, which fresh starts scatter around

    @cached_property
    def scalings(self) -> list[list[Scaling]]:
        """By form and then by response."""
        links, responses = [single.link for single in self.space.singles], self._training.responses
        return [list(map(scaling_for, form.families, links, responses)) for form in self.space.forms]

    @cached_property
    def constants(self) -> list[float]:
        """By form: what the kernels leave out of the log-likelihood."""
        seen = [one.pick(one.observed) for one in self._training.responses]
        return [
            sum(float(family.log_constant(*own[:2]).sum()) for family, own in zip(form.families, seen, strict=True))
            for form in self.space.forms
        ]

    @cached_property
    def rows(self) -> KernelRows:
        return kernel_rows(self._training, self.space, self.scalings[0])

    @cached_property
    def patterns(self) -> Patterns:
        return Patterns(self._training, self.space, self.scalings)


def setup_of(training: TrainingSet) -> FitSetup:
    if not isinstance(training.setup, FitSetup):
        training.setup = FitSetup(training)
    return training.setup
