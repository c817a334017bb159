title: Household electricity use, with every gap imputed (synthetic data)
description: >-
  A sample of 40 households from 120, made up by Chang and Butar for Table 2 of their paper.
data: ../data/electricity.csv
design: {population: 120}
status: {column: status, respondent: [Answered, No answer]}
outcomes: [kwh]
headline: total
impute:
  - {column: [housing, bedrooms, kwh], method: pmm, formula: C(community), draws: 20}
