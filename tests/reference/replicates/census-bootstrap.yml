data: ../sample.csv
design: {population: census}
status: {column: answered, respondent: 1, nonrespondent: 0}
outcomes: [y]
adjust:
  - propensity: {formula: x + size}
  - rake: {totals: {colour: sample, size: sample}}
variance: {bootstrap: {replicates: 50, seed: 1}}
