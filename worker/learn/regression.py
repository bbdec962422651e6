"""Logistic regression on bags, with weights that all groups share and a correction for each group and each series.

    log-odds of a sample = (shared + its group's) · (1, features) + its series' offset

A bag's log-odds are those of its highest sample. So the fit goes in rounds: choose that sample, then maximise the
likelihood under Gaussian priors, which hold each group near the shared weights and those near the detector's own score.
"""

from typing import NamedTuple

import numpy as np

from detectors.calibrated.features import FEATURES, SCORE
from detectors.kernels.compiling import Floats, Ints
from worker.learn.examples import Examples

# One over each prior's variance. They were chosen on the labelled sets, where a factor of two hardly matters.
SHARED_PULL, GROUP_PULL = 3.0, 5.0
BIAS_PULL, GROUP_BIAS_PULL, OFFSET_PULL = 0.01, 0.3, 0.3
SCORE_PULL, SCORE_WEIGHT = 1.0, 3.0
ROUNDS = 3
"""By then the samples chosen hardly change."""
MOST_STEPS, LONGEST_STEP, SETTLED = 50, 4.0, 0.02
"""Of Newton's method. The two lengths are in log-odds."""
_AT_ONCE = 65536
"""Suspects. Bounds the memory of their weights, which are gathered a row for each."""


class Fit(NamedTuple):
    biases: Floats
    weights: Floats
    """These two by group."""
    offsets: Floats
    """By member."""


def fit(examples: Examples, group: Ints, member: Ints) -> Fit:
    """Groups are numbered from 0, and so are their members. Member 0 stands for any that is alone in its group."""
    features, groups = examples.noted["features"], int(group.max()) + 1
    odds = features[:, SCORE].astype(np.float64)
    centre = features[_highest(examples.bag, odds)].astype(np.float64).mean(axis=0)
    shared, own, offsets = _prior()[0], np.zeros((groups, 1 + FEATURES)), np.zeros(int(member.max()) + 1)
    for _ in range(ROUNDS):
        chosen = _highest(examples.bag, odds)
        chosen = chosen[np.argsort(group[chosen], kind="stable")]
        inputs = np.column_stack([np.ones(len(chosen)), features[chosen] - centre])
        bags = _Bags(inputs, examples.is_real[chosen], examples.weight[chosen], group[chosen], member[chosen])
        _maximise(bags, shared, own, offsets)
        weights = (shared + own)[:, 1:]
        found = Fit(shared[0] + own[:, 0] - weights @ centre, weights, offsets)
        odds = _odds(found, features, group, member)
    return found


class _Bags(NamedTuple):
    """In the order of their groups."""

    inputs: Floats
    is_real: Floats
    weight: Floats
    group: Ints
    member: Ints


def _prior() -> tuple[Floats, Floats, Floats]:
    """The mean of the shared weights, their pull, and that of a group's."""
    mean, pull, group_pull = (np.full(1 + FEATURES, value) for value in (0.0, SHARED_PULL, GROUP_PULL))
    mean[1 + SCORE], pull[1 + SCORE], pull[0], group_pull[0] = SCORE_WEIGHT, SCORE_PULL, BIAS_PULL, GROUP_BIAS_PULL
    return mean, pull, group_pull


def _highest(bag: Ints, odds: Floats) -> Ints:
    order = np.lexsort((-odds, bag))
    return order.compress(np.diff(bag[order], prepend=-1) != 0)


def _odds(found: Fit, features: Floats, group: Ints, member: Ints) -> Floats:
    pieces = [slice(first, first + _AT_ONCE) for first in range(0, len(group), _AT_ONCE)]
    products = [np.einsum("ij,ij->i", features[some], found.weights[group[some]]) for some in pieces]
    return np.asarray(np.concatenate(products) + found.biases[group] + found.offsets[member])


def _maximise(bags: _Bags, shared: Floats, own: Floats, offsets: Floats) -> None:
    """Changes the three in place."""

    def odds(shared: Floats, own: Floats, offsets: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", bags.inputs, (shared + own)[bags.group]) + offsets[bags.member])

    for _ in range(MOST_STEPS):
        chance = (1 + np.tanh(odds(shared, own, offsets) / 2)) / 2
        errors, variances = bags.weight * (bags.is_real - chance), bags.weight * chance * (1 - chance)
        steps = _newton_step(bags, errors, variances, shared, own, offsets)
        longest = np.abs(odds(*steps)).max()
        for part, step in zip((shared, own, offsets), steps, strict=True):
            part += step / max(longest / LONGEST_STEP, 1.0)
        if longest < SETTLED:
            return


def _newton_step(
    bags: _Bags, errors: Floats, variances: Floats, shared: Floats, own: Floats, offsets: Floats
) -> tuple[Floats, Floats, Floats]:
    """Members meet only through their group, and groups through what they share, so each is eliminated in turn."""
    mean, pull, group_pull = _prior()
    # For each member: the gradient and the curvature of its offset, and how that is tied to the weights.
    slopes = np.bincount(bags.member, errors, len(offsets)) - OFFSET_PULL * offsets
    bends = np.bincount(bags.member, variances, len(offsets)) + OFFSET_PULL
    bends[0] = np.inf
    ties, group_of = np.zeros((len(offsets), len(shared))), np.zeros(len(offsets), np.int64)
    np.add.at(ties, bags.member, bags.inputs * variances[:, None])
    group_of[bags.member] = bags.group
    curvatures, gradients = np.zeros((len(own), len(shared), len(shared))), np.zeros(own.shape)
    cuts = bags.group.searchsorted(np.arange(len(own) + 1))
    for number, some in enumerate(map(slice, cuts, cuts[1:])):
        inputs, members = bags.inputs[some], np.unique(bags.member[some])
        scaled = ties[members].T / bends[members]
        curvatures[number] = inputs.T * variances[some] @ inputs - scaled @ ties[members]
        gradients[number] = inputs.T @ errors[some] - scaled @ slopes[members]
    sides = np.concatenate([curvatures, (gradients - group_pull * own)[..., None]], axis=2)
    solved = np.linalg.solve(curvatures + np.diag(group_pull), sides)
    taken = (curvatures @ solved).sum(axis=0)
    shared_step = np.linalg.solve(
        curvatures.sum(axis=0) + np.diag(pull) - taken[:, :-1],
        gradients.sum(axis=0) - pull * (shared - mean) - taken[:, -1],
    )
    own_step = solved[..., -1] - solved[..., :-1] @ shared_step
    return shared_step, own_step, (slopes - (ties * (shared_step + own_step[group_of])).sum(axis=1)) / bends
