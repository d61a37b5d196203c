"""A few lines of the API, for the folder in which the installed tmr has run `study.yaml`."""

import pkgutil
from importlib import import_module
from pathlib import Path

import xarray as xr

import tmr

assert "site-packages" in tmr.__file__, f"{tmr.__file__} is not the installed tmr"
for module in pkgutil.walk_packages(tmr.__path__, "tmr."):
    if module.name != "tmr.__main__":
        import_module(module.name)

keys = {"eta": [0.1, 0.3], "ell": [3, 10], "n": 31, "max_steps": 300}
simulated = tmr.simulate(**keys, samples=3000)
stored = xr.open_zarr("results/blocks.zarr").load()
xr.testing.assert_identical(simulated, stored)

exact = tmr.solve(**keys)
errors = abs(simulated.capped_time - exact.exact_capped_time) / simulated.capped_time_se
assert errors.max() < 5, errors

rings = tmr.starts(initial="binomial", n=31, samples=100)
runs = tmr.classify(rings, eta=0.3, max_steps=300)
assert runs.sizes["start"] == 100, runs

tmr.plot(simulated).savefig("blocks.pdf")
assert Path("blocks.pdf").read_bytes().startswith(b"%PDF")
