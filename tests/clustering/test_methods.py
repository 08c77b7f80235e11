import dataclasses
import json

import numpy as np
import pytest

from cilm import DPMM, InputError, KMeans
from cilm.clustering.methods import parse_clusters


@pytest.mark.parametrize(
    "method",
    [KMeans(np.int64(4)), DPMM(), DPMM(np.False_, burn_in=np.int64(5), gamma_prior=np.array([2, 1]))],
)
def test_methods_survive_json(method):
    rebuilt = type(method)(**json.loads(json.dumps(dataclasses.asdict(method))))
    assert rebuilt == method
    assert hash(rebuilt) == hash(method)


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"temporal": 20}, "wrong-type", "max_clusters"),
        ({"max_clusters": 1}, "too-small", "at least 2"),
        ({"max_clusters": 10**6}, "too-large", "past the limit"),
        ({"iterations": 2.5}, "not-whole-number", "whole number"),
        ({"burn_in": 2000}, "burn-in-too-long", "lower burn_in"),
        ({"chains": 0}, "too-small", "at least 1"),
        ({"estimate": "bindre"}, "unknown-name", "Did you mean 'binder'"),
        ({"gamma_prior": (1, -2)}, "invalid-prior", r"\(shape, rate\)"),
        ({"phi_prior": (1, float("nan"))}, "invalid-prior", "two positive numbers"),
        ({"omega_prior": 2}, "invalid-prior", "two positive numbers"),
        ({"theta_prior": "12"}, "invalid-prior", r"\(a, b\)"),
    ],
)
def test_bad_options_are_named(options, code, message):
    with pytest.raises(InputError, match=message) as error:
        DPMM(**options)
    assert error.value.code == code


def test_the_command_line_spellings():
    for method in (DPMM(), DPMM(temporal=False), KMeans(20)):
        assert parse_clusters(method.spelling) == method
    assert parse_clusters("column:Area: old") == "column:Area: old"
    assert repr(DPMM(chains=2)) == "DPMM(chains=2)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kmeans", "kmeans:20"),
        ("kmeans:2.5", "whole number"),
        ("kmeans:0", "at least 1"),
        ("column:", "column:region"),
        ("dpm", "Did you mean 'dpmm'"),
        ("region", "column:NAME"),
    ],
)
def test_bad_spellings_get_a_remedy(text, message):
    with pytest.raises(InputError, match=message):
        parse_clusters(text)
