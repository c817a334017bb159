data: ../sample.csv
design: {strata: stratum, cluster: psu, population: [psus, N_psu]}
status: {column: answered, respondent: 1, nonrespondent: 0}
outcomes: [y]
adjust:
  - propensity: {formula: x + size}
  - rake: {totals: {colour: sample, size: sample}}
variance: {jackknife: {groups: 10}}
