"""Project New Zealand's regions from 2006 to 2016, with the rates of 2001 to 2006.

Arguments: four CSV files of Stats NZ's figures, with these columns.
  population   year, region, sex, age, population
  births       year, region, child_sex, mother_age, births
  deaths       year, region, sex, age, deaths, arrivals, departures
  transitions  year, origin, destination, sex, age, persons
"""

import sys

import pandas as pd

import migstats as ms

KEYS = ["region", "sex", "age"]
people, births, deaths, transitions = map(pd.read_csv, sys.argv[1:5])
births = births.rename(columns={"child_sex": "sex", "mother_age": "age"})
by_year = people.pivot(index=KEYS, columns="year", values="population")
regions = pd.concat(
    [x[x["year"].between(2002, 2006)].groupby(KEYS).sum() / 5 for x in (deaths, births)], axis=1
)
regions = regions.drop(columns="year").fillna({"births": 0})
regions["population"] = (
    by_year.loc[:, 2001:2005].sum(axis=1) + by_year.loc[:, 2002:2006].sum(axis=1)
) / 10
regions = regions.rename(columns={"arrivals": "immigrants", "departures": "emigrants"})
census = transitions.query("year == 2006").fillna({"persons": 0})
results = ms.MultiregionalModel(census, regions.reset_index(), interval=5).fit()

runs = {"Markov": {}, "potentials": {"method": "potentials"}}
runs["no migration"] = {"changes": {1: {"migration": 0}}}
print("Mean absolute error, %: regional totals; by region, sex and age")
for abroad in (False, True):
    for name, options in runs.items():
        path = results.project(
            2, start=people.query("year == 2006"), international=abroad, **options
        )
        found, true = path.query("step == 2").set_index(KEYS)["population"], by_year[2016]
        totals = (found.groupby("region").sum() / true.groupby("region").sum() - 1).abs().mean()
        cells = (found / true - 1).abs().mean()
        print(f"{name:13} international={abroad!s:5} {100 * totals:.1f} {100 * cells:.1f}")
