# The synthetic lakes of tests/support.py, as R saves them. Run it in this folder.
lakes <- data.frame(
  site = sprintf("%03d", 1:7),
  region = rep(c("NA", "None"), 3:4),
  status = factor(c("Sampled", "Denied")[c(1, 1, 2, 1, 1, 2, 2)]),
  w = rep(c(1000, 2000.5), 3:4),
  y = c(1L, 3L, NA, 5L, 9L, NA, NA)
)
saveRDS(lakes, "lakes.rds")
foreign::write.dbf(lakes, "lakes.dbf")

# Columns as bit64, hms, haven and tibble lay them out.
kinds <- data.frame(
  day = as.Date(c("2024-05-01", NA, "2024-12-31")),
  time = as.POSIXct(c("2024-05-01 23:30", NA, "2024-12-31 01:00"), tz = "America/Denver"),
  flag = c(TRUE, NA, FALSE),
  name = c("Se\u00f1or", NA, "NA"),
  size = factor(c("small", NA, "large"), c("small", "large"), ordered = TRUE)
)
kinds$tag <- structure(c(5e-324 * 7, -0, 5e-324 * 9), class = "integer64")
kinds$spent <- structure(c(5400, NA, 900), units = "secs", class = c("hms", "difftime"))
kinds$gear <- list(c("rod", "net"), character(), "rod")
kinds$code <- structure(
  c(1, 9, 2), labels = c(Bow = 1, Gun = 2, Refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
kinds$named <- c(a = 1, b = 2, c = 3)
class(kinds) <- c("tbl_df", "tbl", "data.frame")
saveRDS(kinds, "kinds.rds", compress = "xz")
saveRDS(list(a = 1), "list.rds")
