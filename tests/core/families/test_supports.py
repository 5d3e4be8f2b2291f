"""A family owns its support, and has one sampler."""

import re

import numpy as np
import pytest

from asaem.families import FAMILIES
from tests.support import plain
from tests.support.environment import ROOT


def test_no_code_outside_the_families_asks_which_support_it_has():
    asking = re.compile(r"\.support\s*(==|!=|is\b|in\b|not\b)|(isinstance|type)\([^)]*support|is_continuous")
    sources = [path for folder in ("core", "service", "worker") for path in (ROOT / folder).rglob("*.py")]
    assert {path.parent.name for path in sources if asking.search(path.read_text())} == {"families"}


@pytest.mark.parametrize("name", plain.SAMPLERS)
def test_draws_are_numpys_from_small_parameters_to_large(name):
    family, rng = FAMILIES[name], np.random.default_rng(1)
    locations = rng.uniform(-3, 12 if family.links[0] == "log" else 3, (2 if family.support.has_levels else 1, 3000))
    shapes = np.exp(rng.uniform(np.log(3), np.log(80), (len(family.shapes), 3000)))
    trials = np.round(np.exp(rng.uniform(0, 14, 3000))) if family.takes_trials else np.ones(3000)
    drawn = family.sample(np.random.default_rng(0), locations, shapes, trials)
    location = locations.T if family.support.has_levels else locations[0]
    expected = plain.numpy_draws(family, np.random.default_rng(0), location, shapes, trials)
    np.testing.assert_allclose(drawn, expected, rtol=1e-6)
