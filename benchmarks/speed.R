# The work of speed.py in R's survey. Prints the seconds taken.
suppressMessages(library(survey))
arguments <- commandArgs(TRUE)
data <- read.csv(file.path(arguments[1], "data.csv"))
totals <- read.csv(file.path(arguments[1], "totals.csv"))
replicates <- as.integer(arguments[2])

seconds <- system.time({
  design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = data)
  if (replicates) design <- as.svrepdesign(design, type = "subbootstrap", replicates = replicates)
  # survey has no class step: poststratifying to the sample's own totals gives the same weights.
  classes <- setNames(aggregate(w ~ cell, data, sum), c("cell", "Freq"))
  design <- postStratify(subset(design, status == "rr"), ~cell, classes)
  names <- unique(totals$column)
  margins <- lapply(names, function(name) setNames(totals[totals$column == name, c("level", "total")], c(name, "Freq")))
  svytotal(~y, rake(design, lapply(names, reformulate), margins), na.rm = TRUE)
})[["elapsed"]]
cat(sprintf("%.1f", seconds))
