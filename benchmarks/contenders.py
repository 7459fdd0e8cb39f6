"""One timed call in a process of its own: python contenders.py NAME FILE prints a JSON record.

Each contender imports its library, and returns the call to be timed. Errors are compared without
the small-sample factor, since the libraries count absorbed parameters differently.
"""

import json
import os
import re
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

_REPEAT_SECONDS = 4
TWO_WAY = "flow ~ np.log(distance) | origin + destination"


def formula_for(data: pd.DataFrame) -> str:
    policies = [name for name in data if name.startswith(("policy", "event"))]
    if policies:
        return (
            f"flow ~ {' + '.join(policies)} | origin^year + destination^year + origin^destination"
        )
    return TWO_WAY


def migstats_variants():
    import migstats as ms

    return lambda data: ms.compare_variants(data).table["deviance"].tolist()


def migstats_gravity(method: str = "poisson"):
    import migstats as ms

    def call(data):
        fit = ms.GravityModel.from_formula(formula_for(data), data).fit(method)
        assert fit.converged
        return [fit.params.iloc[0], fit.bse.iloc[0] * np.sqrt(fit.df_resid / fit.nobs)]

    return call


LOCAL = "flow ~ C(origin):np.log(distance) | origin + destination"


def migstats_local(general: bool = False):
    import migstats as ms
    from migstats.formula import design

    if general:
        design._MANY_SLOPES = np.inf

    def call(data):
        fit = ms.GravityModel.from_formula(LOCAL, data).fit()
        assert fit.converged
        return [*fit.params, *fit.bse]

    return call


def sparse_newton():
    """Newton's method on the whole sparse design, solved directly, with HC0 errors."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    def call(data):
        y, rows = data["flow"].to_numpy(float), np.arange(len(data))
        ends = [pd.factorize(data[end])[0] for end in ("origin", "destination")]
        effects = sparse.hstack([sparse.csr_array((np.ones(len(y)), (rows, e))) for e in ends])
        x, eta, step = np.log(data["distance"].to_numpy()), np.log(y + 0.5), np.inf
        while np.abs(step).max() > 1e-7:
            mu = np.exp(eta)
            gram = effects.T @ (effects * mu[:, None])
            gram = sparse.csc_array(gram + sparse.diags_array(1e-12 * gram.diagonal()))
            factor = splu(gram, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            both = np.column_stack([x, eta + y / mu - 1])
            net, left = (both - effects @ factor.solve(effects.T @ (both * mu[:, None]))).T
            slope = (net * mu) @ left / ((net * mu) @ net)
            step = both[:, 1] - (left - slope * net) - eta
            eta += step
        return [slope, np.linalg.norm(net * (y - mu)) / ((net * mu) @ net)]

    return call


def migstats_errors(cov_type: str):
    import migstats as ms

    def call(data):
        model = ms.GravityModel.from_formula(formula_for(data), data)
        return model.fit(cov_type=cov_type).bse.tolist()

    return call


def migstats_laws():
    import migstats as ms

    def call(data):
        masses = 1000 + 50.0 * data.groupby("origin")["flow"].sum()
        table = ms.compare_laws(data, masses).table
        return [*table["deviance"], *table["heldout_deviance"]]

    return call


def migstats_selection():
    import migstats as ms

    def call(data):
        formula = "flow ~ (origin + destination + age + sex + year)**2"
        return ms.select_model(formula, data, time="year", categories=["age"]).path["deviance"]

    return call


def migstats_zones():
    import migstats as ms

    def call(data):
        formula = "migrants ~ np.log(distance) | origin + destination"
        fit = ms.GravityModel.from_zones(formula, *data, zone="county", lat="lat", lon="lon").fit()
        assert fit.converged
        return [fit.params.iloc[0], fit.bse.iloc[0]]

    return call


def migstats_first_fit():
    """A new process, from its start to the errors of a small fit."""
    code = (
        "import migstats as ms; data = ms.datasets.austria.load_pandas().data;"
        f"print(ms.GravityModel.from_formula({TWO_WAY!r}, data).fit().bse.iloc[0])"
    )
    # Compiled modules are kept, as an installation keeps them.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, "-P", "-c", code]
    return lambda _: [float(subprocess.check_output(command, env=environment))]


def migstats_ipf():
    import migstats as ms

    def call(flows):
        margins = {axes: flows.sum(axis=3 - sum(axes)) for axes in [(0, 1), (0, 2), (1, 2)]}
        return [float((ms.ipf(np.ones(flows.shape), margins).fitted ** 2).sum())]

    return call


def ipfn():
    from ipfn.ipfn import ipfn as Fitter

    def call(flows):
        axes = [[0, 1], [0, 2], [1, 2]]
        margins = [flows.sum(axis=3 - sum(kept)) for kept in axes]
        return [float((Fitter(np.ones(flows.shape), margins, axes).iteration() ** 2).sum())]

    return call


def pyfixest(demeaner: str):
    import pyfixest as pf

    def call(data):
        fit = pf.fepois(
            formula_for(data), data, vcov="hetero", demeaner=getattr(pf, demeaner)(),
            fixef_rm="none", copy_data=False, store_data=False, lean=True, iwls_maxiter=100,
            ssc=pf.ssc(k_adj=False, G_adj=False),
        )  # fmt: skip
        return [fit.coef().iloc[0], fit.se().iloc[0]]

    return call


def spint():
    from spint.gravity import Doubly

    def call(data):
        columns = (np.asarray(data[name]) for name in ("flow", "origin", "destination", "distance"))
        return [Doubly(*columns, "pow").params[-1]]

    return call


def statsmodels():
    import statsmodels.api as sm

    def call(data):
        formula = formula_for(data).replace("|", "+")
        fit = sm.GLM.from_formula(formula, data, family=sm.families.Poisson()).fit(cov_type="HC0")
        return [fit.params.iloc[-1], fit.bse.iloc[-1]]

    return call


def migstats_read():
    import migstats as ms

    return lambda path: [ms.read_flows(path)["flow"].sum()]


def migstats_pairs():
    import migstats as ms

    def call(data):
        names = pd.unique(pd.concat([data["origin"], data["destination"]]))
        zones = pd.DataFrame({"zone": names, "lat": np.linspace(0, 60, len(names)), "lon": 0.0})
        return [len(ms.pair_table(data, zones, zone="zone", lat="lat", lon="lon"))]

    return call


CONTENDERS = {
    **{f.__name__: f for f in (migstats_variants, migstats_gravity, migstats_ipf, migstats_read)},
    **{f.__name__: f for f in (migstats_pairs, ipfn, spint, statsmodels)},
    **{f.__name__: f for f in (migstats_local, sparse_newton, migstats_laws, migstats_selection)},
    **{f.__name__: f for f in (migstats_zones, migstats_first_fit)},
    "migstats_ols": partial(migstats_gravity, "ols"),
    "migstats_negbin": partial(migstats_gravity, "negbin"),
    "migstats_cr3": partial(migstats_errors, "CR3"),
    "migstats_jackknife": partial(migstats_errors, "jackknife"),
    "dense_design": partial(migstats_local, general=True),
    "pyfixest_map": partial(pyfixest, "MapDemeaner"),
    "pyfixest_lsmr": partial(pyfixest, "LsmrDemeaner"),
}


def memory(field: str) -> float:
    """In GB, as Linux counts it."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024e-9


def main(name: str, path: str) -> None:
    call = CONTENDERS[name]()
    if "migstats" in sys.modules:
        # Its modules load on first use, and are not part of the memory that a call adds.
        sys.modules["migstats"].GravityModel  # noqa: B018
    warnings.simplefilter("ignore")
    readers = {".npy": np.load, ".pickle": pd.read_pickle, ".csv": str}
    data = readers[Path(path).suffix](path)
    before, times, peak = memory("VmRSS"), [], 0.0
    # Short calls are repeated, so that no one pays for a first call's set-up.
    while (
        not times
        or (sum(times) < _REPEAT_SECONDS and len(times) < 20)
        or (len(times) < 2 and times[0] < 20)
    ):
        start = time.perf_counter()
        answer = call(data)
        times.append(time.perf_counter() - start)
        peak = peak or memory("VmHWM")
    record = {"seconds": min(times), "peak": peak, "added": peak - before}
    print(json.dumps(record | {"answer": [*map(float, answer)]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
