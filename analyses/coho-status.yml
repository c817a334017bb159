title: Oregon coho sites by status, {year}
description: The counts are those printed by Harrod and Lesser (2006), Table 3.
parameters: {year: 1999} # 1998 to 2001
data: ../data/coho-status-{year}.csv
design: {count: sites}
status:
  column: status
  respondent: [Surveyed]
  nonrespondent: [Dropped, No AUC, Not Set Up]
  unknown: [Denied Access, Inaccessible]
outcomes: [] # only the response rates: no yearly records were published
