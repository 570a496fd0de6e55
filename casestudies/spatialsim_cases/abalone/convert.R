# Rscript convert.R AMSE OUT
#
# Writes block 11's three tables, from a copy of the repository of the R package aMSE.

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) != 2) stop("give two folders: Rscript convert.R AMSE OUT", call. = FALSE)
published <- file.path(arguments[1], "data", "zone1.RData")
if (!file.exists(published)) {
  stop(published, " is missing; give a clone of haddonm/aMSE at commit aa43c5b", call. = FALSE)
}
load(published)
history <- zone1$condC

landings <- data.frame(
  year = history$histyr[, "year"],
  region = "all",
  catch_t = history$histCatch[, "sau11"]
)
# The CV is invented.
catch_rates <- data.frame(year = history$yearCE, value = history$histCE[, "sau11"], cv = 0.1)
counts <- t(history$compdat$lfs[, , "11"])
colnames(counts) <- paste0("n_", colnames(counts))
sizes <- data.frame(year = as.integer(rownames(counts)), counts)

dir.create(arguments[2], showWarnings = FALSE, recursive = TRUE)
write.csv(landings, file.path(arguments[2], "landings.csv"), row.names = FALSE)
write.csv(catch_rates, file.path(arguments[2], "catch_rates.csv"), row.names = FALSE)
write.csv(sizes, file.path(arguments[2], "landing_sizes.csv"), row.names = FALSE)
