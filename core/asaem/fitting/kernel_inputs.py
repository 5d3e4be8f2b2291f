"""What the compiled EM is handed for a structure: the rows with their families' functions, and working memory."""

from collections.abc import Callable, Sequence

import numpy as np

from asaem.data.training import TrainingSet
from asaem.fitting.parameter_layout import ParameterLayouts
from asaem.fitting.setup import setup_of
from asaem.fitting.structure import Structure
from asaem.kernels.callbacks import step_address
from asaem.kernels.chain.fresh_starts import fresh_start_step, has_fresh_starts
from asaem.kernels.covariance import coupled_step
from asaem.kernels.inner_work import InnerWork
from asaem.kernels.workspace import Observations, Response, Workspace, new_workspace
from asaem.parts import DISPERSION, EMISSION


class KernelInputs:
    """Each is made on first use, and serves all structures that differ only in their terms."""

    def __init__(self, training: TrainingSet, layouts: ParameterLayouts) -> None:
        self._setup, self._layouts = setup_of(training), layouts
        self._space, self._has_inner_states = self._setup.space, training.spec.has_inner_states
        self._inner_inputs = self._setup.inner_inputs
        self._observations: dict[tuple[int, ...], Observations] = {}
        self._workspaces: dict[tuple[int, int], Workspace] = {}

    def release_memory(self) -> None:
        self._workspaces.clear()

    def observations(self, structure: Structure) -> Observations:
        index, widened = structure.family, structure.terms[DISPERSION]
        is_inner = self._has_inner_states and self._inner_inputs.are_needed(
            self._space.forms[index], structure.n_states
        )
        key = index, is_inner, *(widened & mask != 0 for mask in self._space.of_response)
        if key not in self._observations:
            scalings, chain = self._setup.scalings[index], self._space.chain
            rows, own_rows, known, steps, repeats, _ = self._setup.rows
            self._observations[key] = data = Observations(
                rows, own_rows, known, steps, np.array(self._responses(index, key[2:])),
                np.array([one.unit for one in scalings]), np.array([one.least_width for one in scalings]),
                np.concatenate([one.shape_maps for one in scalings]), 0, 0, chain.opening, chain.has_forbidden,
                repeats,
            )  # fmt: skip
            starts_afresh = has_fresh_starts(data) and not is_inner
            self._observations[key] = data._replace(
                coupled=self._address(coupled_step, structure) if self._space.forms[index].coupled else 0,
                fresh_starts=self._address(fresh_start_step, structure) if starts_afresh else 0,
            )
        return self._observations[key]

    def _address(self, step: Callable[..., None], structure: Structure) -> int:
        return step_address(
            step, self.observations(structure), self._layouts.of(structure).parts, self.workspace(structure)
        )

    def _responses(self, index: int, widened: Sequence[int]) -> list[Response]:
        form, responses, n_shapes = self._space.forms[index], [], 0
        for place, (family, varies) in enumerate(zip(form.families, map(bool, widened), strict=True)):
            predictors, is_coupled = form.owned[EMISSION][place], place in form.coupled
            response = Response(
                log_density=0 if is_coupled else family.log_density_address(varies),
                derivatives=0 if is_coupled else family.derivatives_address(varies),
                conversion=self._setup.scalings[index][place].conversion,
                zeros=family.extra_zeros,
                varies=varies,
                is_coupled=is_coupled,
                predictor=predictors.start,
                n_predictors=predictors.stop - predictors.start,
                shape=n_shapes,
                n_shapes=len(family.shapes),
                width=form.owned[DISPERSION][place].start if family.width else -1,
                other=form.others[place].start,
            )
            responses.append(response)
            n_shapes += response.n_shapes
        return responses

    def workspace(self, structure: Structure) -> Workspace:
        key = n_states, family = structure[:2]
        if key not in self._workspaces:
            # A plain chain's arrays grow with the rows, so they serve every form.
            others = (other.chain for (count, _), other in self._workspaces.items() if count == n_states)
            chain = next((one for one in others if not isinstance(one, InnerWork)), None)
            form = self._space.forms[family]
            chain = (
                self._inner_inputs.new_work(form, n_states) if self._inner_inputs.are_needed(form, n_states) else chain
            )
            self._workspaces[key] = new_workspace(
                self.observations(structure), self._space.chain.allowed(n_states), chain
            )
        return self._workspaces[key]
