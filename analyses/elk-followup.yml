title: New Mexico elk harvest with follow-up, {year}
description: >-
  The counts are those printed by Starcevich (2010), Table 4.3. The follow-up's weights were not
  published, so it is treated as a simple random subsample.
parameters: {year: 2001} # or 2003
data: ../data/elk-followup-{year}.csv
design: {population: census, count: hunters}
status: {column: status, respondent: [Returned], nonrespondent: [Not returned]}
outcomes: [harvest]
headline: total
adjust:
  - followup:
      status: {column: followup, respondent: [Answered], nonrespondent: [No answer]}
