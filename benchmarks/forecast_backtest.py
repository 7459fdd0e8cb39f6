"""Back-tests of FlowForecast on real panels, as rows of the table in docs/evidence-forecasts.md.

Each --panel takes long CSV files of flows (origin, destination, year, migrants) and of populations
(the zone, year, population), the timing, the periods before the first start, and the horizon.
Ages and sexes are added up. Give "-" for the populations to score flows alone.
With --growth past, no method is told the births, deaths and international migration ahead.
"""

import argparse
from pathlib import Path

import pandas as pd

import migstats as ms


def read(flows_path, people_path):
    flows = pd.read_csv(flows_path)
    flows = flows.groupby(["origin", "destination", "year"], as_index=False)["migrants"].sum()
    if people_path == "-":
        return flows, None
    people = pd.read_csv(people_path)
    zone = people.columns.difference(["year", "sex", "age", "population"])[0]
    return flows, people.groupby([zone, "year"])["population"].sum().unstack()


def figures(flows_path, people_path, timing, first, horizon, growth, settings):
    flows, people = read(flows_path, people_path)
    results = ms.FlowForecast(flows, people, timing=timing).fit(**settings)
    scores = results.backtest(
        int(horizon), window=min(5, int(first)), first=int(first), growth=growth
    )
    found = {}
    if people is not None:
        found["starts"] = scores.errors.index.get_level_values("start").nunique()
        last = scores.table.iloc[-1]
        found |= {f"population error, {name}": f"{x:.2f}" for name, x in last.items()}
        found["forecast / markov"] = f"{last['forecast'] / last['markov']:.3f}"
    for when, row in (("first", 0), ("last", -1)):
        errors = scores.flow_table.iloc[row].drop("no_migration")
        found |= {f"flow error, {when} step, {name}": f"{x:.1f}" for name, x in errors.items()}
    held = scores.coverage().mean()
    return found | {f"{kind} held at {level}": f"{x:.0f}" for (kind, level), x in held.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ("FLOWS", "POPULATION", "TIMING", "FIRST", "HORIZON")
    parser.add_argument("--panel", nargs=5, action="append", required=True, metavar=parts)
    for setting in ("elasticity", "persistence", "imbalance"):
        parser.add_argument(f"--{setting}", type=float, default=argparse.SUPPRESS)
    parser.add_argument("--pairs", choices=["blended", "smoothed"], default=argparse.SUPPRESS)
    parser.add_argument("--seasons", type=int, default=argparse.SUPPRESS)
    parser.add_argument("--growth", choices=["past"])
    options = vars(parser.parse_args())
    panels = options.pop("panel")
    growth = options.pop("growth")
    columns = {f"{Path(p[0]).stem} {p[3]}+{p[4]}": figures(*p, growth, options) for p in panels}
    print(pd.DataFrame(columns).fillna("").to_string())
