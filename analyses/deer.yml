title: Deer harvest, {year} (synthetic data)
description: >-
  These hunters are synthetic, and so are the outside figures. The survey is a stratified sample of
  licence holders, who were contacted up to three times.
parameters: {year: 2024} # or 2025
data: ../data/synthetic-deer-{year}.xlsx
read: {header: 3}
id: id
design: {weight: weight, strata: region}
status:
  column: status
  respondent: [Returned]
  nonrespondent: [No reply, Refused]
  unknown: [Undeliverable]
outcomes: [harvest, days]
headline: total
domains: [region]
covariates: [region, age, residency, weapon]
adjust:
  - classes: {by: [age, residency]}
  - poststratify: {by: region, totals: {North: 2000, Central: 4000, South: 6000}}
waves: wave
benchmarks:
  - {outcome: harvest, total: 4611, source: check stations}
  - {outcome: weapon=Rifle, total: 7760, source: licence sales}
