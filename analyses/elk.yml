title: New Mexico elk harvest, 2001
description: >-
  Every licensee was asked to return a harvest questionnaire. The counts are those printed by
  Harrod and Lesser (2006), Table 22.
data: ../data/elk-2001.csv
design: {population: census, count: hunters}
status: {column: status, respondent: [Returned], nonrespondent: [Not returned]}
outcomes: [harvest]
headline: total
domains: [age]
covariates: [age]
adjust:
  - classes: {by: age}
