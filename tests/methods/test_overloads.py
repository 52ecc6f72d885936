"""A type checker learns from `return_info` what a method returns."""

import inspect
import typing

import jax
import pytest

import jsurr

FUNCTIONS = [f for f in map(vars(jsurr).get, jsurr.__all__) if inspect.isfunction(f)]
ITERATIVE = [f for f in FUNCTIONS if "return_info" in inspect.signature(f).parameters]


@pytest.mark.parametrize("method", ITERATIVE)
def test_the_overloads_have_every_option_with_its_type(method):
    own = {name: p.annotation for name, p in inspect.signature(method).parameters.items()}
    returns = {}
    for overload in typing.get_overloads(method):
        stated = dict(overload.__annotations__)
        (options,) = typing.get_args(stated.pop("rest"))
        returns[stated["return_info"]] = stated.pop("return")
        assert stated | options.__annotations__ | {"return_info": bool} == own
    assert returns[typing.Literal[False]] is jax.Array
    assert returns[typing.Literal[True]] == tuple[jax.Array, jsurr.Info]
