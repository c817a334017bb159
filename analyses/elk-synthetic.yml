title: A synthetic elk survey, by every estimator
description: >-
  These hunters are synthetic. They match the printed margins of the 2001 New Mexico survey, but
  how the covariates combine is made up.
data: ../data/elk-synthetic.csv
design: {population: census, count: hunters}
status: {column: status, respondent: [Returned], nonrespondent: [Not returned]}
outcomes: [synthetic_harvest]
headline: total
covariates: [weapon, land, residency, age]
adjust:
  - followup: &followup
      status: {column: followup, respondent: [Answered], nonrespondent: [No answer]}
scores:
  outcome: synthetic_harvest
  response: age + gender
  success: weapon + land + residency
  followup: *followup
