title: New Mexico elk harvest in {year}, by the follow-up of {earlier}
description: >-
  The counts are those printed by Starcevich (2010), Table 4.3. This year's own follow-up is left
  unused. The threshold is for illustration: it is not a real quota.
parameters: {year: 2003, earlier: 2001}
data: ../data/elk-followup-{year}.csv
design: {population: census, count: hunters}
status: {column: status, respondent: [Returned], nonrespondent: [Not returned]}
outcomes: [harvest]
headline: total
threshold: 12000
adjust:
  - tilt:
      outcome: harvest
      source: {file: elk-followup.yml, parameters: {year: "{earlier}"}}
