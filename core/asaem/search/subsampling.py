"""On long data a thread anneals on contiguous blocks of rows, and fits only its finalists to all rows."""

import math
from collections.abc import Iterator

import numpy as np

from asaem.chain.rules import ChainRules
from asaem.criteria import CRITERIA
from asaem.data.responses import require_variation
from asaem.data.training import TrainingSet
from asaem.errors import InputError
from asaem.estimation.rescaling import to_component, to_parameters
from asaem.fitting.fitter import Fitter
from asaem.fitting.parameters import Fit
from asaem.fitting.setup import setup_of
from asaem.search.ledger import Ledger
from asaem.search.polishing import Polishing
from asaem.search.scorer import Scorer
from asaem.spec import Selection

LONG = 50_000  # observed responses
_N_BLOCKS, _BLOCK_OBSERVATIONS = 16, 1250
_N_FINALISTS = 3
_ITERATIONS, _PATIENCE = 200, 30.0


def uses_blocks(training: TrainingSet, selection: Selection) -> bool:
    """Blocks are not used where whole sequences matter: for initial terms, known states or one-way moves."""
    if training.n_observations <= LONG or selection.search.method == "paper":
        return False
    chain = ChainRules(training)
    is_one_way = any(map(chain.has_one_way_moves, training.spec.state_counts))
    return not (is_one_way or chain.labelled or not isinstance(training.spec.initial, str))


def sample_blocks(training: TrainingSet, selection: Selection, thread: int) -> TrainingSet | None:
    """Takes one block from each equal stretch, at the thread's own offsets. Returns None to use all rows."""
    if not uses_blocks(training, selection):
        return None
    n_rows, generator = training.table.n_rows, np.random.default_rng([selection.search.seed, thread, _N_BLOCKS])
    length, stretch = _BLOCK_OBSERVATIONS * n_rows // training.n_observations, n_rows // _N_BLOCKS
    starts = stretch * np.arange(_N_BLOCKS) + generator.integers(0, stretch - length, _N_BLOCKS)
    blocks = training.subset((starts[:, None] + np.arange(length)).ravel())
    try:
        require_variation(blocks.responses, blocks.spec)
        CRITERIA[selection.criterion].check(blocks, selection)
        return blocks if setup_of(blocks).space.state_counts == setup_of(training).space.state_counts else None
    except InputError:
        return None


def finalists(scouted: Ledger) -> list[Fit]:
    """Returns the best few fits, and the best with each number of states, since all rows may support more states."""
    chosen = [*scouted.ranked()[:_N_FINALISTS], *scouted.by_state_count.values()]
    return list({fit.structure: fit for fit in chosen}.values())


def promote(state: Polishing, scouting: Scorer, scorer: Scorer) -> Iterator[None]:
    """Fits the finalists to all rows. Then tries one more state, which may be too rare to appear in the blocks."""
    ledger, chosen = scorer.ledger, finalists(scouting.ledger)
    while state.n_promoted < len(chosen) + 2:
        best = ledger.best
        if state.n_promoted < len(chosen):
            on_all_rows(chosen[state.n_promoted], scouting.fitter, scorer)
        elif best is not None and (larger := [n for n in scorer.space.state_counts if n > best.structure.n_states]):
            structure = scorer.space.with_states(best.structure, larger[0])
            start = scorer.starts.warm(best, structure)
            scorer.challenge(structure, start, best, best.criterion, _ITERATIONS, _PATIENCE)
        state.n_promoted += 1
        yield


def on_all_rows(fit: Fit, blocks: Fitter, scorer: Scorer) -> None:
    structure, best = fit.structure, scorer.ledger.best
    start = to_parameters(scorer.fitter, structure, to_component(blocks, structure, fit.parameters, with_groups=False))
    start = start._replace(initial=np.full(structure.n_states, 1 / structure.n_states))
    threshold = math.inf if best is None else best.criterion + 20
    scorer.challenge(structure, start, best or fit, threshold, _ITERATIONS, _PATIENCE)
