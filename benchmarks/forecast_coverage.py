"""Coverage of FlowForecast's intervals five steps ahead, in simulated systems of eight zones."""

import numpy as np
import pandas as pd

import migstats as ms

ZONES, PAST, STEPS, SYSTEMS = 8, 15, 5, 200


def coverage(rng, persistence):
    people = [rng.lognormal(12, 0.7, ZONES)]
    affinity = rng.lognormal(-4.5, 0.5, (ZONES, ZONES)) * (1 - np.eye(ZONES))
    logs, tables = rng.normal(0, 0.1, (2, ZONES)), {}
    for period in range(PAST + STEPS):
        logs = persistence * logs + rng.normal(0, 0.1 * np.sqrt(1 - persistence**2), logs.shape)
        (push, pull), now = np.exp(logs), people[-1]
        flows = rng.poisson(affinity * np.outer(now * push, np.sqrt(now / now.sum()) * pull))
        tables[period] = pd.DataFrame(flows)
        people.append(now + flows.sum(axis=0) - flows.sum(axis=1))
    results = ms.FlowForecast(tables, pd.DataFrame(people).T, timing="start").fit()
    return results.backtest(STEPS, first=PAST).coverage().loc[STEPS]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = {
        persistence: pd.DataFrame([coverage(rng, persistence) for _ in range(SYSTEMS)]).mean()
        for persistence in (0.4, 0.7, 0.9)
    }
    print(pd.DataFrame(rows).rename_axis(columns="true persistence").round())
