title: Household electricity use, in classes of imputed bedrooms (synthetic data)
description: >-
  A sample of 40 households from 120, made up by Chang and Butar for Table 2 of their paper.
data: ../data/electricity.csv
design: {population: 120}
status: {column: status, respondent: [Answered], nonrespondent: [No answer]}
outcomes: [kwh]
headline: total
impute:
  - {column: bedrooms, method: hotdeck, by: community}
adjust:
  - classes: {by: bedrooms, collapse: 3}
