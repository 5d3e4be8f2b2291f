"""Starting values: fresh ones, a neighbour's, and those with a state split or removed."""

import math
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from asaem.arrays import Floats, Ints
from asaem.data.known_states import first_unreachable
from asaem.families.base import Family
from asaem.fitting.fitter import Effort, Fitter
from asaem.fitting.parameters import Fit, Parameters, against_first
from asaem.fitting.response_forms import CONTRAST_SD, LAG, Extra
from asaem.fitting.scaling import Scaling
from asaem.fitting.segmentation import best_stretches, normal_scores, plain_clusters, random_clusters
from asaem.fitting.setup import setup_of
from asaem.fitting.structure import Structure
from asaem.kernels.correlations import set_factor
from asaem.parts import (
    ALL_PARTS,
    CHAIN_PARTS,
    DISPERSION,
    EMISSION,
    PARTS,
    RESPONSE_PARTS,
    SHAPES,
    TERMLESS_PARTS,
    Part,
)

_POOLED_EFFORT = Effort(max_iterations=40, tolerance=0.01)
_CLUSTERS_EFFORT = Effort(max_iterations=5, tolerance=1.0)  # k-means is only a rough guess
_SMALL_CONTRAST = -1.5  # of random effects; a wide one lets each group label the states its own way
_MANY_STATES, _MOST_POOLED = 4, 1024


class Starts:
    """What should be shared or forbidden and is not, `Fitter.fit` puts right."""

    def __init__(self, fitter: Fitter, generator: np.random.Generator) -> None:
        self._fitter = fitter
        self._space = fitter.space
        self._chain = fitter.space.chain
        self._generator = generator
        self._stretches = lru_cache(maxsize=2)(self._possible_stretches)
        self._clusters = lru_cache(maxsize=8)(partial(plain_clusters, fitter.training))

    def fresh(self, structure: Structure, *, guided: bool = False, attempt: int | None = None) -> Parameters:
        """Random states scattered around the one-state fit, which persist to a random degree.

        In every third `attempt` at a structure, from the second, they take turns instead. Without one, chance decides.
        Those of a left-to-right model are sometimes, and always if `guided`, fitted to stretches of the response.
        Many states, which chance would seldom place, are fitted to its clusters if `guided` and it has that many. So
        are, mostly, the states of several responses.
        """
        start, n_states = self._scattered(structure), structure.n_states
        if self._can_cycle(n_states) and (self._generator.integers(3) if attempt is None else attempt % 3) == 1:
            return self._cycling(start)
        if guided and (clusters := self._guide(n_states)) is not None:
            effort = _CLUSTERS_EFFORT if self._space.has_several else _POOLED_EFFORT
            return self._fitter.fit(structure, start, effort, known=clusters).parameters
        if not self._chain.is_left_to_right(n_states) or not (guided or self._generator.random() < 0.2):
            return start
        if (stretches := self._stretches(n_states)) is None:
            return start
        fitted = self._fitter.fit(structure, start, _POOLED_EFFORT, known=stretches).parameters
        return self._with_fresh_chain(structure, *_responses(fitted))

    def _can_cycle(self, n_states: int) -> bool:
        """A chain that forgets with distance is one of lasting states."""
        return n_states > 1 and not (self._chain.decays or self._chain.has_one_way_moves(n_states))

    def _cycling(self, start: Parameters) -> Parameters:
        """Each state tends to move on to the next of a random cycle."""
        cycle, transition = self._generator.permutation(len(start.initial)), start.transition.copy()
        logits = np.zeros((len(cycle),) * 2)
        logits[cycle, np.roll(cycle, 1)] = self._generator.uniform(1, 3)
        transition[..., 0] = against_first(logits)
        return start._replace(transition=transition)

    def _guide(self, n_states: int) -> Ints | None:
        levels = self._fitter.training.levels
        if self._chain.is_numbered or n_states == 1:
            return None
        if len(levels) > 1:
            return random_clusters(self._scores, n_states, self._generator) if self._generator.random() < 0.85 else None
        return self._clusters(n_states) if n_states >= _MANY_STATES and not levels[0] else None

    @cached_property
    def _scores(self) -> Floats:
        return normal_scores(self._fitter.training)

    def _possible_stretches(self, n_states: int) -> Ints | None:
        training = self._fitter.training
        stretches = best_stretches(training, n_states)
        is_possible = first_unreachable(stretches, training.opens, training.spec.transition.forbid, n_states) is None
        return stretches if is_possible else None

    def _scattered(self, structure: Structure) -> Parameters:
        n_states, generator = structure.n_states, self._generator
        pooled = self._pooled(self._space.with_states(structure, 1))
        if n_states == 1:
            return pooled
        emission, dispersion, shapes = (values.repeat(n_states, axis=0) for values in _responses(pooled))
        if self._extras(structure):
            shapes = self._reformed(SHAPES, shapes, self._space.with_states(structure, 1), structure)
            self._weaken_lags(structure, dispersion, shapes)
            for (kind, _), place in self._extras(structure).items():
                if kind == CONTRAST_SD:
                    shapes[:, place] = _SMALL_CONTRAST
        spacing = generator.permutation(_even_spacing(n_states)) + generator.normal(0, 0.3, n_states)
        if self._chain.is_numbered and generator.random() < 0.5:
            spacing *= 0.01  # a flat start: the known states, or the order of the moves, say which state is which
        self._scatter(structure, emission, dispersion, shapes, spacing)
        return self._with_fresh_chain(structure, emission, dispersion, shapes)

    def _weaken_lags(self, structure: Structure, dispersion: Floats, shapes: Floats) -> None:
        """One state's autoregression also explains what lasting states would. The errors keep their variance."""
        share = self._generator.random()
        for (kind, _), place in self._extras(structure).items():
            if kind == LAG:
                before, shapes[:, place] = shapes[0, place, 0], share * shapes[:, place]
                dispersion[:, 0, 0] += math.log(math.cosh(before) / math.cosh(share * before))

    def warm(self, fit: Fit, structure: Structure) -> Parameters:
        """The fit's parameters, carried over to a neighbour. New terms start at zero."""
        old, parameters, columns = fit.structure, fit.parameters, self._space.columns
        while len(parameters.initial) > structure.n_states:
            parameters = self._without_a_state(old, parameters)
        while len(parameters.initial) < structure.n_states:
            parameters = self._with_a_state_split(old, parameters)
        heights, carried = self._space.heights(structure.n_states, structure.family), list(parameters)
        for part in PARTS:
            if old.terms[part] != structure.terms[part]:
                carried[part] = _carried(parameters[part], columns(old.terms[part]), columns(structure.terms[part]))
        for part in ALL_PARTS:
            if carried[part].shape[:2] != heights[part] or (
                part == SHAPES and self._extras(old) != self._extras(structure)
            ):
                carried[part] = self._reformed(part, carried[part], old, structure)
        # EM never leaves a zero, so every state keeps some chance of being first.
        carried[-1] = 0.9 * parameters.initial + 0.1 / structure.n_states
        return Parameters._make(carried)

    def reseeded(self, fit: Fit) -> Parameters:
        """One state removed and another split: a way out of a local optimum that keeps the rest."""
        return self._with_a_state_split(fit.structure, self._without_a_state(fit.structure, fit.parameters))

    def relabelled(self, fit: Fit) -> Parameters:
        """Two states change places, which matters where the rules tell them apart."""
        order = np.arange(fit.structure.n_states)
        pair = self._generator.choice(order, 2, replace=False)
        order[pair] = pair[::-1]
        return self._with_fresh_chain(fit.structure, *_responses(fit.parameters.of_states(order)))

    def loosened(self, parameters: Parameters, most_logit: float) -> Parameters:
        """Saturated logits have no gradient; scale each state's down until the data can move them again."""
        sizes = np.sqrt((parameters.transition**2).sum(axis=2, keepdims=True)).max(axis=1, keepdims=True, initial=0)
        return parameters._replace(transition=parameters.transition * (most_logit / np.maximum(sizes, most_logit)))

    def _reformed(self, part: Part, coefficients: Floats, old: Structure, structure: Structure) -> Floats:
        """Zeros, but for each response that has as many predictors as before."""
        new = self._zeros(part, structure)
        forms = (self._space.forms[one.family].owned.get(part, []) for one in (old, structure))
        for before, after in zip(*forms, strict=True):
            if before.stop - before.start == after.stop - after.start:
                new[:, after] = coefficients[:, before]
        for extra, place in self._extras(structure).items() if part == SHAPES else ():
            if extra in self._extras(old):
                new[:, place] = coefficients[:, self._extras(old)[extra]]
        return new

    def _extras(self, structure: Structure) -> dict[Extra, int]:
        return self._space.forms[structure.family].extras(structure.n_states)

    def _zeros(self, part: Part, structure: Structure) -> Floats:
        n_columns = 1 if part in TERMLESS_PARTS else len(self._space.columns(structure.terms[part]))
        return np.zeros((*self._space.heights(structure.n_states, structure.family)[part], n_columns))

    def _pooled(self, structure: Structure) -> Parameters:
        known = setup_of(self._fitter.training).pooled
        if (pooled := known.get(structure)) is None:
            origin = Parameters._make([*(self._zeros(part, structure) for part in ALL_PARTS), np.ones(1)])
            pooled = self._fitter.fit(structure, origin, _POOLED_EFFORT).parameters
            if len(known) < _MOST_POOLED:
                known[structure] = pooled
        return pooled

    def _with_fresh_chain(
        self, structure: Structure, emission: Floats, dispersion: Floats, shapes: Floats
    ) -> Parameters:
        n_states, space = len(emission), self._space
        structure = Structure(n_states, *structure[1:])
        transition, opening, decay = (self._zeros(part, structure) for part in (*CHAIN_PARTS, Part.DECAY))
        staying, initial = self._generator.uniform(0, 4), np.full(n_states, 1 / n_states)
        if self._chain.has_one_way_moves(n_states):
            # States that are left for good must last, so that between them they span a sequence.
            others = self._chain.allowed(n_states) & ~np.eye(n_states, dtype=bool)
            span = space.n_observations / space.n_sequences / n_states
            stay = span * np.exp(self._generator.normal(0, 0.5, n_states))
            transition[..., 0] = against_first(np.diag(np.log1p(stay * others.sum(axis=1))))
            initial += 10.0 * ~others.any(axis=0)
            initial /= initial.sum()
        else:
            transition[..., 0] = staying * _self_moves(n_states)
        return Parameters(emission, transition, dispersion, opening, shapes, decay, initial)

    def _without_a_state(self, structure: Structure, parameters: Parameters) -> Parameters:
        n_states = len(parameters.initial)
        removed = self._generator.integers(n_states)
        fewer = parameters.of_states([state for state in range(n_states) if state != removed])
        if self._chain.has_forbidden:
            return self._with_fresh_chain(structure, *_responses(fewer))
        return self.loosened(fewer, 6.0)

    def _with_a_state_split(self, structure: Structure, parameters: Parameters) -> Parameters:
        n_states = len(parameters.initial)
        split = int(self._generator.integers(n_states))
        grown = self.loosened(parameters, 6.0).of_states([*range(n_states), split])
        twins = slice(split, None, n_states - split)
        emission, dispersion, shapes = (values[twins] for values in _responses(grown))
        spacing = np.array([-1.0, 1.0]) * self._generator.uniform(0.2, 1, 2)
        self._scatter(structure, emission, dispersion, shapes, spacing)
        if self._chain.has_forbidden:  # the twins become neighbours, as a left-to-right model needs
            order = [*range(split + 1), n_states, *range(split + 1, n_states)]
            return self._with_fresh_chain(structure, *_responses(grown.of_states(order)))
        logits = grown.logits()
        logits[:, twins, 0] -= math.log(2)
        logits[twins, twins, 0] += self._generator.uniform(0, 2) * (2 * np.eye(2) - 1)
        return grown._replace(transition=against_first(logits), initial=np.full(n_states + 1, 1 / (n_states + 1)))

    def _scatter(
        self, structure: Structure, emission: Floats, dispersion: Floats, shapes: Floats, spacing: Floats
    ) -> None:
        """Move equal states apart, in place: in level, in width, in slopes, or a blend of these."""
        generator, form = self._generator, self._space.forms[structure.family]
        blend = np.sqrt(generator.dirichlet((0.6, 0.4, 0.3)))
        # Regimes often widen all responses at once.
        widening = generator.permutation(spacing) if len(form.families) > 1 and generator.random() < 0.7 else None
        coupled = [form.owned[EMISSION][member].start for member in form.coupled]
        before, scalings = emission[:, coupled], self._fitter.scalings[structure.family]
        widths = np.exp(dispersion[0, [form.owned[DISPERSION][member].start for member in form.coupled], :1])
        for place, (family, scaling) in enumerate(zip(form.families, scalings, strict=True)):
            spans = [form.owned[part][place] for part in RESPONSE_PARTS]
            own = emission[:, spans[0]], dispersion[:, spans[1]], shapes[:, spans[2]]
            levels = generator.permutation(spacing) if place and not self._chain.is_numbered else spacing
            self._scatter_response(family, scaling, own, blend, levels, widening)
        if form.coupled:
            # Along the covariance, and little: many small steps make a long one, to a state that no row would be in.
            correlations, size = dispersion[:, form.n_widths :], math.sqrt(2 / len(coupled))
            set_factor(correlations[0], factor := np.zeros((len(coupled),) * 2))
            steps = np.einsum("ij,sjc->sic", factor, (emission[:, coupled] - before) / widths)
            emission[:, coupled] = before + size * widths * steps
            correlations += 0.3 * size * generator.random() * generator.standard_normal(correlations.shape)

    def _scatter_response(
        self,
        family: Family,
        scaling: Scaling,
        coefficients: tuple[Floats, Floats, Floats],
        blend: Floats,
        spacing: Floats,
        widening: Floats | None,
    ) -> None:
        generator, (emission, dispersion, shapes), (by_level, by_width, by_slope) = self._generator, coefficients, blend
        spread = 1.5
        if family.has_spread:
            spread = math.exp(dispersion[0, 0, 0])
            dispersion[:, 0, 0] += 0.7 * by_width * (generator.permutation(spacing) if widening is None else widening)
        else:
            by_level = math.hypot(by_level, by_width)
        if family.extra_zeros:
            shapes[:, -1, 0] += generator.random() * generator.permutation(spacing)
        if scaling.conversion:
            spread = min(spread, 1.0) * generator.random() ** 2  # such a link has a domain to stay within
        n_slopes = emission.shape[2] - 1
        directions = np.copysign(1.0, generator.random(emission.shape[1]) - 0.5)
        emission[:, :, 0] += spread * by_level * (spacing[:, None] * directions)
        if n_slopes:
            noise = generator.standard_normal(emission[:, :, 1:].shape)
            emission[:, :, 1:] += spread * by_slope * 0.7 / math.sqrt(n_slopes) * noise


def best_of_fresh_starts(fitter: Fitter, structure: Structure, n_starts: int, effort: Effort) -> Fit:
    """Depends on the structure and the rows alone, so every thread gets the same fit."""
    starts = Starts(fitter, np.random.default_rng(structure.to_plain()))
    n_starts = n_starts if structure.n_states > 1 else 1
    fits = [fitter.fit(structure, starts.fresh(structure, attempt=attempt), effort) for attempt in range(n_starts)]
    return max(fits, key=lambda fit: -math.inf if fit.flaw else fit.objective)


def _responses(parameters: Parameters) -> tuple[Floats, Floats, Floats]:
    return parameters.emission, parameters.dispersion, parameters.shapes


@cache
def _even_spacing(n_states: int) -> Floats:
    return np.linspace(-1, 1, n_states)


@cache
def _self_moves(n_states: int) -> Floats:
    return against_first(np.eye(n_states))


def _carried(coefficients: Floats, old_columns: Ints, columns: Ints) -> Floats:
    by_column = np.zeros((*coefficients.shape[:2], max(old_columns[-1], columns[-1]) + 1))
    by_column[:, :, old_columns] = coefficients
    return by_column.take(columns, axis=2)
