# What R's survey makes of the files from `nonresp replicates`, for the analyses in replicates/.
# Run from this folder, with nonresp on PATH: Rscript replicates.R [OUTPUT.csv]
suppressMessages(library(survey))
sample <- read.csv("sample.csv")
results <- NULL
for (analysis in list.files("replicates", "yml$")) {
  out <- tempfile()
  stopifnot(system2("nonresp", c("replicates", file.path("replicates", analysis), "--out", out), stdout = FALSE) == 0)
  weights <- read.csv(file.path(out, "replicate_weights.csv"))
  scales <- read.csv(file.path(out, "replicate_scales.csv"))
  design <- svrepdesign(
    data = sample, weights = weights$weight, repweights = weights[scales$replicate],
    type = "other", scale = 1, rscales = scales$scale, mse = TRUE, combined.weights = TRUE
  )
  results <- rbind(results, data.frame(analysis, total = c(SE(svytotal(~y, design))), mean = c(SE(svymean(~y, design)))))
}
write.csv(results, c(commandArgs(TRUE), "replicates.csv")[1], row.names = FALSE)
