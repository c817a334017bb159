# Calibration, response models and quantiles on the synthetic sample that designs.R writes.
# Run from this folder: Rscript weighting.R
suppressMessages({library(survey); library(brglm2)})
sample <- read.csv("sample.csv")
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = sample, nest = TRUE)

totals <- c(`(Intercept)` = 950, sizemedium = 300, sizesmall = 350, x = 4000)
fit <- function(...) calibrate(design, ~ size + x, totals, epsilon = 1e-13, maxit = 500, ...)
fits <- list(
  linear = fit(),
  scaled = fit(variance = 1 / sample$x),
  truncated = fit(bounds = c(0.945, 1.16)),
  raking = fit(calfun = "raking"),
  logit = fit(calfun = "logit", bounds = c(0.8, 1.35)),
  rake = rake(
    design, list(~size, ~colour), control = list(epsilon = 1e-13, maxit = 500),
    list(
      data.frame(size = c("large", "medium", "small"), Freq = c(300, 300, 350)),
      data.frame(colour = c("blue", "green", "red"), Freq = c(400, 300, 250))
    )
  )
)
write.csv(sapply(fits, weights), "calibrated_weights.csv", row.names = FALSE)
write.csv(
  data.frame(
    fit = names(fits), total = sapply(fits, function(d) coef(svytotal(~y, d))),
    se = sapply(fits, function(d) SE(svytotal(~y, d)))
  ),
  "calibrated_totals.csv", row.names = FALSE
)

sample$separated <- as.integer(sample$answered == 0 & sample$colour == "red")
models <- NULL
for (link in c("logit", "probit", "cloglog", "loglog")) for (firth in c(FALSE, TRUE)) for (weighted in c(FALSE, TRUE)) {
  # The log-log link is the complementary one, for the opposite event.
  sign <- if (link == "loglog") -1 else 1
  sample$event <- if (sign < 0) 1 - sample$answered else sample$answered
  sample$prior <- if (weighted) sample$w / mean(sample$w) else 1
  formula <- if (firth) event ~ x + size + separated else event ~ x + size
  family <- binomial(if (sign < 0) "cloglog" else link)
  model <- suppressWarnings(
    if (firth) glm(formula, family, sample, prior, method = "brglmFit", type = "AS_mean", epsilon = 1e-12, maxit = 2000)
    else glm(formula, family, sample, prior, epsilon = 1e-15, maxit = 200)
  )
  models <- rbind(models, data.frame(link, firth, weighted, term = names(coef(model)), coefficient = sign * coef(model)))
}
write.csv(models, "response_models.csv", row.names = FALSE)

chosen <- step(glm(answered ~ x * size + colour + stratum, binomial, sample), direction = "both", trace = 0)
chance <- fitted(glm(answered ~ size + round(x), binomial, sample))
write.csv(
  data.frame(
    stepwise = fitted(chosen), aic = AIC(chosen),
    quintile = cut(chance, quantile(chance, 0:5 / 5), FALSE, include.lowest = TRUE)
  ),
  "propensities.csv", row.names = FALSE
)

quantiles <- NULL
for (q in c(0.3, 0.5, 0.7)) {
  estimate <- coef(svyquantile(~y, design, q, qrule = "math"))
  se <- SE(svymean(~ as.numeric(y <= estimate), design))
  limits <- coef(svyquantile(~y, design, q + c(-1, 1) * qt(0.975, degf(design)) * c(se), qrule = "math", ci = FALSE))
  quantiles <- rbind(quantiles, data.frame(q, estimate, share_se = c(se), lower = limits[1], upper = limits[2]))
}
write.csv(quantiles, "quantiles.csv", row.names = FALSE)

by_size <- svyby(~y, ~size, design, svymean, covmat = TRUE)
contrast <- svycontrast(by_size, list(c(-1, 1, 0), c(-1, 0, 1), c(0, -1, 1)))
write.csv(data.frame(estimate = coef(contrast), se = SE(contrast)), "differences.csv", row.names = FALSE)

jackknife <- function(d) {
  replicates <- as.svrepdesign(d, type = "JKn", mse = TRUE)
  c(SE(svymean(~y, calibrate(replicates, ~ size + x, totals, calfun = "raking", epsilon = 1e-13, compress = FALSE))))
}
write.csv(data.frame(se = jackknife(design)), "jackknife.csv", row.names = FALSE)
