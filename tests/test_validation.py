"""A small sample of the validation, and checks that its judge can fail."""

import importlib
import warnings
from pathlib import Path

import mottle
import pytest

ROOT = Path(__file__).parents[1]
FAMILIES = sorted(path.stem for path in (ROOT / "validation" / "families").glob("[a-z]*.py"))
SEED = 0
PROBLEMS_IN_A_FAMILY = 5
#: Time is not what is tested here, and a first problem may have to compile.
EXTRA_SECONDS = 200


@pytest.fixture
def judging(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("validation.judging")


@pytest.mark.slow
@pytest.mark.parametrize("index", range(PROBLEMS_IN_A_FAMILY))
@pytest.mark.parametrize("family", FAMILIES)
def test_a_sample_is_right(judging, family, index):
    outcome = judging.judge(family, SEED, index, EXTRA_SECONDS)
    assert outcome.verdict == judging.Verdict.RIGHT, outcome


def forever():
    while True:
        pass


def refuse():
    raise mottle.InputError("no")


@pytest.mark.parametrize(
    ("found", "error_bar", "action", "verdict"),
    [
        (1.05, None, None, "right"),
        (1.5, 0.6, None, "right"),
        (1.5, 0.4, None, "wrong in silence"),
        (float("nan"), None, None, "wrong in silence"),
        (None, None, None, "wrong in silence"),
        (1.5, None, lambda: warnings.warn("doubtful", mottle.MottleWarning, stacklevel=1), "refused or warned"),
        (1.0, None, lambda: warnings.warn("overflow", RuntimeWarning, stacklevel=1), "refused or warned"),
        (1.0, None, refuse, "refused or warned"),
        (1.0, None, lambda: 1 / 0, "crashed"),
        (1.0, None, forever, "over budget"),
    ],
)
def test_the_judge_tells_every_class_apart(judging, found, error_bar, action, verdict):
    from validation.problem import Check

    class Problem:
        def checks(self, disguise):
            if action:
                action()
            return [Check("value", found, 1.0, 0.1, error_bar)]

    budget = 0.05 if action is forever else EXTRA_SECONDS
    assert judging.attempt(Problem(), judging.Disguise(), budget).verdict.label == verdict
