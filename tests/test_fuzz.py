import random

import pytest

from tests.fuzz import TARGETS, survives
from tests.support import mutations


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_a_parser_only_accepts_or_refuses(target):
    rng, seeds = random.Random(1), TARGETS[target]()[1]
    assert any(survives(target, each) for each in seeds)
    assert not survives(target, b"\xff" * 9) or target == "tags"  # A bad tag gets a verdict, not an error.
    for seed in seeds:
        for each in mutations(seed, rng, 300 // len(seeds) + 1):
            survives(target, each)
