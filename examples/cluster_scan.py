"""The cross section of light-by-light scattering, from a scan on a cluster of two workers.

    python examples/cluster_scan.py [STORE]

Interrupt it and start it again with the same store, and it goes on where it stopped. For a larger cluster,
replace the LocalCluster; see docs/clusters.md.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import dask
import numpy as np
import xarray
from distributed import Client, LocalCluster
from photons import Traces

import loopdag

ALPHA = 1 / 137.035999
POINTS = 400
HELICITIES = tuple("+" + "".join(rest) for rest in product("+-", repeat=3))  # parity gives the other eight


def main(store):
    process = loopdag.load_process(Path(__file__).with_name("light_by_light.toml"))
    with (
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}),  # faster numpy
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        summary = loopdag.scan(
            process,
            store,
            points=POINTS,
            seed=1,
            numerator=Traces(1.0, HELICITIES),
            axes=["helicity"],
            atol=1e-8,  # some amplitudes vanish in the forward direction; the largest are about 20
            chunk=100,
            scheduler=client,
        )
    print(summary)

    scan = xarray.open_zarr(store)
    amplitude = 2 * ALPHA**2 * scan.finite  # with the mirrored diagrams; e^4 / (16 pi^2) is alpha^2
    squared = 2 * (abs(amplitude) ** 2).sum("helicity") / 4  # all 16 helicities, averaged over the beams'
    terms = (squared * scan.weight / (2 * process.sqrt_s**2) / 2).values  # the flux, and two identical photons
    print(f"largest UV pole: {abs(scan.pole1).max().values:.0e}")
    print(f"sigma m^2 / alpha^4 = {terms.mean() / ALPHA**4:.5f} +- {terms.std() / np.sqrt(POINTS) / ALPHA**4:.5f}")


if __name__ == "__main__":  # workers import this file
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1] if len(sys.argv) > 1 else Path(folder) / "light_by_light.zarr")
