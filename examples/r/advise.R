# Three quarters of FMSY on the last estimated biomass.
folders <- tail(commandArgs(trailingOnly = TRUE), 2)
last <- tail(read.csv(file.path(folders[1], "estimate.csv")), 1)

# With the package jsonlite, this is fromJSON(file)$advice_years.
request <- paste(readLines(file.path(folders[1], "request.json")), collapse = "")
years <- scan(text = sub('.*"advice_years": \\[([^]]*)\\].*', "\\1", request), sep = ",", quiet = TRUE)

advice <- data.frame(year = years, catch = 0.75 * last$f_msy * last$ssb)
write.csv(advice, file.path(folders[2], "advice.csv"), row.names = FALSE)
