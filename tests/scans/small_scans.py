"""A process that is quick to scan, and ways to look at a store."""

import json

import xarray

from loopdag import k

# The beams are not the first legs, and the diagrams differ in rank.
PROCESS = """
title = "two diagrams"
sqrt_s = 10.0
mu2 = 2.0
leg = [
    {name = "x", mass = 1.0},
    {name = "a", mass = 0.0, incoming = true},
    {name = "y", mass = 2.0},
    {name = "b", mass = 0.5, incoming = true},
]
diagram = [
    {name = "triangle", legs = [["a", "x"], "b", "y"], mass = [1.5, 2.5, 3.0], rank = 2},
    {name = "bubble", legs = [["a", "y"], ["b", "x"]], mass = [1.5, 2.5], rank = 1},
]
"""
PARTS = ("finite", "pole1", "pole2", "uv")
SMALL = {"points": 100, "seed": 5, "chunk": 32, "scheduler": "synchronous"}


def opened(store):
    return xarray.open_zarr(store).load()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def change_attributes(store, **attributes):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"] |= attributes
    (store / "zarr.json").write_text(json.dumps(metadata))


def numerator(momenta, diagram):
    return k.dot(momenta[:, :3]) + diagram.rank


def interrupt(finished, points):
    if finished >= 64:
        raise KeyboardInterrupt
