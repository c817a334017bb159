# Writes a synthetic sample, and what R's survey makes of it under each design.
# Run from this folder: Rscript designs.R
suppressMessages(library(survey))
set.seed(20)

rows <- expand.grid(unit = 1:6, ssu = 1:3, psu = 1:4, stratum = c("north", "south", "west"))
rows <- rows[runif(nrow(rows)) < 0.8 | rows$unit <= 2, ]
rows <- rows[!(rows$stratum == "west" & rows$psu == 4), ]
n <- nrow(rows)
h <- as.integer(rows$stratum)
sample <- data.frame(
  rows[c("stratum", "psu", "ssu")],
  site = paste(rows$stratum, rows$psu),
  N = 900, N_stratum = c(200, 300, 400)[h], sites = 30, psus = c(8, 10, 12)[h],
  ssus = 3 + rows$psu + h, N_psu = 20 + 5 * rows$psu + h, N_ssu = 6 + rows$ssu,
  w = round(runif(n, 2, 9), 3),
  size = sample(c("large", "medium", "small"), n, TRUE),
  colour = sample(c("blue", "green", "red"), n, TRUE),
  x = round(rgamma(n, 4), 3)
)
sample$p <- 1 / sample$w
sample$y <- round(3 * h + rows$psu + 2 * sample$x + rnorm(n, 0, 2), 3)
sample$answered <- rbinom(n, 1, plogis(-0.6 + 0.25 * sample$x + 0.8 * (sample$size == "small")))
write.csv(sample, "sample.csv", row.names = FALSE)
sample <- read.csv("sample.csv")

design <- function(...) svydesign(..., data = sample, nest = TRUE)
sizes <- data.frame(size = c("large", "medium", "small"), Freq = c(250, 300, 350))
designs <- list(
  simple = design(~1, fpc = ~N),
  stratified = design(~1, strata = ~stratum, fpc = ~N_stratum),
  weighted = design(~1, weights = ~w),
  probability = design(~1, probs = ~p),
  stratified_weighted = design(~1, strata = ~stratum, weights = ~w),
  cluster = design(~site, fpc = ~sites),
  cluster_weighted = design(~psu, strata = ~stratum, weights = ~w),
  two_stage = design(~ psu + ssu, strata = ~stratum, fpc = ~ psus + ssus),
  two_stage_weighted = design(~ psu + ssu, strata = ~stratum, weights = ~w),
  two_stage_rows = design(~ psu + I(seq_len(n)), strata = ~stratum, fpc = ~ psus + N_psu),
  three_stage = design(~ psu + ssu + I(seq_len(n)), strata = ~stratum, fpc = ~ psus + ssus + N_ssu),
  census = design(~1, fpc = rep(n, n))
)
designs$poststratified <- postStratify(designs$simple, ~size, sizes)
designs$two_stage_poststratified <- postStratify(designs$two_stage_rows, ~size, sizes)

results <- NULL
for (name in names(designs)) {
  d <- designs[[name]]
  add <- function(outcome, statistic, level, fit) {
    results <<- rbind(results, data.frame(
      design = name, outcome, statistic, level, estimate = c(coef(fit)), se = c(SE(fit)), df = degf(d)
    ))
  }
  for (level in c("", "large", "medium", "small")) {
    part <- if (level == "") d else subset(d, size == level)
    add("y", "total", level, svytotal(~y, part))
    add("y", "mean", level, svymean(~y, part))
    add("y/x", "ratio", level, svyratio(~y, ~x, part))
    add(paste0("colour=", c("blue", "green", "red")), "proportion", level, svymean(~colour, part))
  }
}
write.csv(results, "designs.csv", row.names = FALSE)

tests <- NULL
for (name in c("weighted", "stratified_weighted", "cluster_weighted")) {
  fit <- svychisq(~ size + answered, designs[[name]])
  tests <- rbind(tests, data.frame(
    design = name, statistic = fit$statistic, df = fit$parameter[1],
    denominator_df = fit$parameter[2], p = fit$p.value
  ))
}
write.csv(tests, "rao_scott.csv", row.names = FALSE)

extra <- drop1(lm(y ~ stratum + size + colour, sample[sample$answered == 1, ]), test = "F")[-1, ]
write.csv(
  data.frame(covariate = rownames(extra), between = extra[["Sum of Sq"]], F = extra[["F value"]], p = extra[["Pr(>F)"]]),
  "extra_sum_of_squares.csv", row.names = FALSE
)

first <- sample[1:12, ]
joint <- outer(first$p, first$p) * (1 - outer(1 - first$p, 1 - first$p) / 12)
diag(joint) <- first$p
variance <- function(kind) {
  c(vcov(svytotal(~y, svydesign(~1, fpc = ~p, data = first, pps = ppsmat(joint, 0), variance = kind))))
}
write.csv(data.frame(horvitz_thompson = variance("HT"), sen_yates_grundy = variance("YG")), "joint.csv", row.names = FALSE)
