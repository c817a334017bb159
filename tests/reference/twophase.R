# Double sampling of the synthetic sample's nonrespondents, by R's twophase.
# Run from this folder: Rscript twophase.R
suppressMessages(library(survey))
sample <- read.csv("sample.csv")
sample$id <- seq_len(nrow(sample))
sample$seen <- sample$answered == 1 | sample$id %% 2 == 0
sample$everyone <- nrow(sample)
sample$cell <- interaction(sample$answered, sample$stratum)

two <- function(second, fpc, data = sample) {
  twophase(list(~id, ~id), list(NULL, second), fpc = list(fpc, NULL), subset = ~seen, data = data)
}
designs <- list(
  simple = two(~answered, ~N),
  census = two(~answered, ~everyone),
  stratified_followup = two(~cell, ~N)
)
results <- NULL
for (name in names(designs)) for (statistic in c("total", "mean")) for (level in c("", "small")) {
  d <- designs[[name]]
  y <- if (level == "") ~y else ~ I(y * (size == level))
  fit <- if (statistic == "total") svytotal(y, d)
  else if (level == "") svymean(y, d)
  else svyratio(y, ~ I(1 * (size == level)), d)
  results <- rbind(results, data.frame(design = name, statistic, level, estimate = c(coef(fit)), se = c(SE(fit))))
}

# With unequal first-phase weights, survey 4.1 gives a total an SE that is not N times its mean's,
# though N is fixed. Strata are independent, so they are estimated one by one.
for (level in c("", "small")) {
  fits <- lapply(split(sample, sample$stratum), function(part) {
    svytotal(if (level == "") ~y else ~ I(y * (size == level)), two(~answered, ~N_stratum, part))
  })
  results <- rbind(results, data.frame(
    design = "both_stratified", statistic = "total", level,
    estimate = sum(sapply(fits, coef)), se = sqrt(sum(sapply(fits, vcov)))
  ))
}
write.csv(results, "twophase.csv", row.names = FALSE)
