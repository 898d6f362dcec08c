"""What a model is handed."""

import tracemalloc
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import bayes_aetc as ba
from bayes_aetc.execution.model_inputs import call_on_copy


@dataclass
class Point:
    t: float


class Plain:
    def __init__(self, t):
        self.t = t


def bump(row, key):
    row[key] += 100
    return row[key]


def bump_attribute(row):
    row.t += 100
    return row.t


KINDS = {
    "dict": (lambda t: {"t": t}, lambda row: bump(row, "t")),
    "ordered": (lambda t: OrderedDict(t=t), lambda row: bump(row, "t")),
    "nested": (lambda t: {"soil": [np.array([t])]}, lambda row: bump(row["soil"][0], 0)),
    "ragged": (lambda t: [t] * (1 + (t > 0.5)), lambda row: bump(row, 0)),
    "dataclass": (Point, bump_attribute),
    "plain": (Plain, bump_attribute),
    "dict in plain": (lambda t: Plain({"t": t}), lambda row: bump(row.t, "t")),
    "list in plain": (lambda t: Plain(Plain([t])), lambda row: bump(row.t.t, 0)),
    "array in plain": (lambda t: Plain((np.array([t]),)), lambda row: bump(row.t[0], 0)),
}


def mean_of(fn, sampler, vectorized=False):
    models = [ba.Model(fn, cost, vectorized=vectorized) for cost in (10, 1)]
    return ba.estimate(ba.Problem(models, sampler), 500, seed=1).mean


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_change_to_a_row_does_not_reach_the_next_model(kind, vectorized):
    make, change = KINDS[kind]
    fn = (lambda rows: [change(row) for row in rows]) if vectorized else change
    mean = mean_of(fn, lambda rng, n: [make(t) for t in rng.random(n)], vectorized)
    assert mean == mean_of(lambda t: t + 100, lambda rng, n: rng.random(n))


def test_objects_that_serve_as_keys_keep_their_identity():
    stiffness = {Plain(0): 1.0, Plain(0): 2.0}
    assert 1 < mean_of(stiffness.__getitem__, lambda rng, n: rng.choice(list(stiffness), n)) < 2


def test_a_large_mesh_is_not_saved_at_every_call():
    mesh = Plain({"nodes": np.zeros(10**6), "cells": [0] * 10**6})
    mesh.owner = mesh
    tracemalloc.start()
    try:
        assert call_on_copy(lambda row: row[0], [mesh]) is mesh
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_a_samplers_structured_rows_still_unpack():
    def sampler(rng, n):
        return np.rec.fromarrays([rng.random(n), rng.integers(5, 6, n)], names="a,b")

    assert 5 < mean_of(lambda row: sum(tuple(row)), sampler) < 6


@pytest.mark.parametrize(("vectorized", "kinds"), [(False, [float, int]), (True, ["f", "i"])])
def test_named_inputs_come_as_a_dict_with_each_value_in_its_own_type(vectorized, kinds):
    def fn(p):
        assert type(p) is dict
        assert [one.dtype.kind if vectorized else type(one) for one in p.values()] == kinds
        return p.pop("speed") + p["ribs"]

    assert 3 < mean_of(fn, {"speed": stats.uniform(), "ribs": stats.randint(3, 4)}, vectorized) < 4
