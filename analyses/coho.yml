title: Oregon coho spawners, 1999 (reconstructed data)
description: >-
  The rows are reconstructed to match the class counts, means and variances in Table 5 of Harrod
  and Lesser (2006), and treated as a simple random sample. They are not the survey's records.
data: ../data/coho-1999-reconstructed.csv
design: {population: 3784, count: sites}
status: {column: status, respondent: [Surveyed], nonrespondent: [Unsurveyed]}
outcomes: [reconstructed_auc]
headline: total
covariates: [landowners]
adjust:
  - classes: {by: landowners}
