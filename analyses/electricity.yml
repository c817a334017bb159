title: Household electricity use (synthetic data)
description: >-
  A sample of 40 households from 120, made up by Chang and Butar for Table 2 of their paper.
data: ../data/electricity.csv
design: {population: 120}
status: {column: status, respondent: [Answered], nonrespondent: [No answer]}
outcomes: [kwh]
headline: total
domains: [community]
covariates: [community]
adjust:
  - classes: {by: community}
