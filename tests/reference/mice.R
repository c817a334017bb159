# Imputes a synthetic sample with R's mice, and pools two estimates over the completed data.
# Run from this folder: Rscript mice.R
suppressMessages(library(mice))
data <- head(read.csv("sample.csv"), 60)
data$y[data$answered == 0] <- NA
imputed <- mice(data[c("x", "y")], m = 5, method = "pmm", seed = 7, printFlag = FALSE)
write.csv(complete(imputed, "long")[c(".imp", "y")], "mice_completed.csv", row.names = FALSE)

fits <- with(imputed, lm(y ~ 1))
pooled <- rbind(pool(fits)$pooled, pool(fits, dfcom = 8)$pooled)
write.csv(pooled[c("dfcom", "estimate", "t", "df", "fmi")], "mice_pooled.csv", row.names = FALSE)
