# Writes the synthetic lakes of tests/support.py as SAS data, which Python cannot write.
lakes <- data.frame(
  site = sprintf("%03d", 1:7),
  region = c("NA", "NA", "NA", "None", "None", "None", "None"),
  status = c("Sampled", "Sampled", "Denied", "Sampled", "Sampled", "Denied", "Denied"),
  w = c(1000, 1000, 1000, 2000.5, 2000.5, 2000.5, 2000.5),
  y = c(1, 3, haven::tagged_na("A"), 5, 9, NA, NA)
)
haven::write_sas(lakes, "lakes.sas7bdat")
