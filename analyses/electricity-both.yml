title: Household electricity use, partly imputed and partly weighted (synthetic data)
description: >-
  A sample of 40 households from 120, made up by Chang and Butar for Table 2 of their paper.
data: ../data/electricity.csv
design: {population: 120}
status:
  column: status
  respondent: [Answered, No answer]
  items: [housing, bedrooms, kwh]
  minimum: 1
outcomes: [kwh]
headline: total
impute:
  - {column: kwh, method: regression, formula: C(housing) + C(community)}
adjust:
  - classes: {by: community}
