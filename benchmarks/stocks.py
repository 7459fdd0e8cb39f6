"""Time each way to estimate flows from stocks, and score it against observed flows.

    python benchmarks/stocks.py STOCKS.csv DEMOGRAPHY.csv [OBSERVED.csv]

The columns are year, birthplace, residence and stock, for two years; zone, births and deaths; and
origin, destination and persons.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import migstats as ms


def main(stocks_path, demography_path, observed_path=None):
    warnings.simplefilter("ignore", ms.DataWarning)
    stocks = pd.read_csv(stocks_path, keep_default_na=False)
    zones = pd.read_csv(demography_path, keep_default_na=False, index_col="zone")
    events = {"births": zones["births"], "deaths": zones["deaths"]}
    runs = [{"method": x} for x in ("difference", "difference_return", "dennett", "rogers")]
    runs += [
        {"method": method, "system": system}
        for method in ("minimum", "independent", "pseudo_bayes")
        for system in ("closed", "open")
    ]
    runs.append({"method": "pseudo_bayes", "weight": 0.93})
    rows, estimates = {}, {}
    for options in runs:
        name, began = " ".join(map(str, options.values())), time.perf_counter()
        estimates[name] = ms.flows_from_stocks(stocks, **options, **events)
        rows[name] = {"seconds": time.perf_counter() - began}
    if observed_path:
        moves = pd.read_csv(observed_path, keep_default_na=False).query("origin != destination")
        seen = moves.set_index(["origin", "destination"])["persons"]
        net = seen.groupby("destination").sum() - seen.groupby("origin").sum()
        seed = stocks[stocks["year"] == stocks["year"].min()]
        columns = {"origin": "birthplace", "destination": "residence", "flow": "stock"}
        estimates["net, no total"] = ms.flows_from_net(seed, net, **columns)
        estimates["net, with total"] = ms.flows_from_net(seed, net, seen.sum(), **columns)
        for name, results in estimates.items():
            found = results.to_frame().set_index(["origin", "destination"])["flow"]
            truth = seen.reindex(found.index, fill_value=0)
            rows.setdefault(name, {}).update(
                total=found.sum() / truth.sum(),
                correlation=np.corrcoef(found, truth)[0, 1],
                error=(found - truth).abs().sum() / truth.sum(),
                negative=(found < 0).sum(),
            )
        print(f"{seen.sum():,} observed moves")
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
