# Rscript read_results.R RESULTS: the median catch under each procedure in the last year.
folder <- commandArgs(trailingOnly = TRUE)[1]
truth <- read.csv(file.path(folder, "timeseries.csv"), encoding = "UTF-8")
last <- subset(truth, region == "all" & year == max(year))
print(aggregate(catch ~ procedure, last, median))
