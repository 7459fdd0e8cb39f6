"""Seeded gravity-like flows, with skewed zone sizes and many zeros."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree


def labels(zones: int) -> pd.Index:
    return pd.Index([f"zone {k:04}" for k in range(zones)])


def geography(zones: int, decay: float = -1.6, apart: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Distances, and mean flows that average 1. ``apart`` moves half of the zones away."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 1000, zones) + 1j * rng.uniform(0, 1000, zones)
    places[: zones // 2] += apart
    distances, sizes = np.abs(places[:, None] - places) + 5, rng.lognormal(0, 1.2, zones)
    means = np.outer(sizes, sizes) * distances**decay
    np.fill_diagonal(means, 0)
    return distances, means / means.mean()


def periods_of(means: np.ndarray, periods: int):
    """Each period's overdispersed flows."""
    rng = np.random.default_rng(1)
    for _ in range(periods):
        trends = np.outer(*rng.lognormal(0, 0.15, (2, len(means))))
        yield rng.poisson(means * trends * rng.gamma(4, 1 / 4, means.shape))


def neighbours(zones: int, ring: bool) -> pd.DataFrame:
    """Zones that send only to a few others, along a ring or to the nearest in a plane."""
    rng, origins = np.random.default_rng(0), np.arange(zones)[:, None]
    places, sizes = rng.uniform(size=(zones, 2)), rng.lognormal(0, 1, zones)
    near = (
        (origins + np.array([1, 8, 15])) % zones
        if ring
        else KDTree(places).query(places, 9)[1][:, 1:]
    )
    i, j = np.repeat(origins, near.shape[1]), near.ravel()
    distances = rng.uniform(1, 9, len(i))
    flows = 1 + rng.poisson(10 * sizes[i] * sizes[j] / distances)
    return pd.DataFrame({"origin": i, "destination": j, "flow": flows, "distance": distances})


def cube(zones: int, periods: int, level: float = 10) -> np.ndarray:
    return np.stack(list(periods_of(level * geography(zones)[1], periods)), axis=2).astype(float)


def pairs(
    zones: int, periods: int = 1, level: float = 10, zeros: bool = True, **shape: float
) -> pd.DataFrame:
    """A long frame with text labels. A panel has a covariate that varies by pair and period."""
    (distances, means), names, parts = geography(zones, **shape), labels(zones), []
    rng = np.random.default_rng(2)
    for year, flows in enumerate(periods_of(level * means, periods), 2000):
        i, j = np.nonzero(~np.eye(zones, dtype=bool) if zeros else flows)
        part = pd.DataFrame({"origin": names[i], "destination": names[j], "flow": flows[i, j]})
        if zeros:
            part["distance"] = distances[i, j]
        if zeros and periods > 1:
            part["policy"] = rng.binomial(1, 0.3, len(i)).astype(float)
            part["flow"] += rng.binomial(part["flow"], 0.25 * part["policy"])
        parts.append(part.assign(year=year) if periods > 1 else part)
    return pd.concat(parts, ignore_index=True)


def event_panel(zones: int, periods: int, dummies: int) -> pd.DataFrame:
    """A third of the pairs adopt a policy, each in a period of its own, with a dummy for each lag.

    The lead of one period is the reference, and the outermost dummies take all that lie beyond.
    """
    data = pairs(zones, periods).drop(columns=["policy", "distance"])
    rng = np.random.default_rng(3)
    n_pairs = len(data) // periods
    adoption = np.where(rng.random(n_pairs) < 1 / 3, rng.integers(1, periods, n_pairs), np.nan)
    reach = dummies // 2
    since = data["year"] - data["year"].min() - np.tile(adoption, periods)
    since = since.clip(-reach - 1, dummies - reach - 1)
    data["flow"] += rng.binomial(data["flow"], 0.25 * (since >= 0))
    lags = [*range(dummies - reach), *range(-reach - 1, -1)]
    return data.assign(**{f"event{k}": (since == lag).astype(float) for k, lag in enumerate(lags)})


def some_pairs(zones: int, share: float) -> pd.DataFrame:
    """A random share of the pairs, zeros among them."""
    data = pairs(zones)
    return data[np.random.default_rng(3).random(len(data)) < share].reset_index(drop=True)


def five_axes() -> pd.DataFrame:
    """About 40,000 flows by origin, destination, age, sex and year, with many zeros."""
    shape = 21, 21, 10, 2, 5
    rng = np.random.default_rng(3)
    i, j, age, sex, year = np.indices(shape).reshape(len(shape), -1)
    profiles = rng.lognormal(0, 0.8, shape[2]) * rng.lognormal(0, 0.3, (shape[0], shape[2]))
    means = 5 * geography(shape[0])[1][i, j] * profiles[i, age] * 1.1**year
    flows = rng.poisson(means * rng.gamma(4, 1 / 4, len(means)))
    names = labels(shape[0])
    columns = {"origin": names[i], "destination": names[j], "age": age, "year": 2000 + year}
    data = pd.DataFrame(columns | {"sex": np.array(["female", "male"])[sex], "flow": flows})
    return data[i != j].reset_index(drop=True)
