# A Schaefer surplus-production model, fitted to the first index. It needs base R alone.
folders <- tail(commandArgs(trailingOnly = TRUE), 2)
catch <- aggregate(catch ~ year, read.csv(file.path(folders[1], "catch.csv")), sum)
index <- read.csv(file.path(folders[1], "index.csv"))
index <- index[index$index == index$index[1], ]
seen <- !is.na(index$value) & index$value > 0

# The stock starts unfished.
biomass <- function(r, capacity) {
  b <- rep(capacity, nrow(catch))
  for (y in seq_len(nrow(catch) - 1)) {
    b[y + 1] <- max(b[y] + r * b[y] * (1 - b[y] / capacity) - catch$catch[y], 0.01 * capacity)
  }
  b
}

misfit <- function(logs) {
  residuals <- log(index$value / biomass(exp(logs[1]), exp(logs[2])))[seen]
  prior_on_r <- ((logs[1] - log(0.4)) / 0.5)^2
  sum(seen) * log(var(residuals)) + prior_on_r
}

fit <- optim(log(c(0.4, 10 * max(catch$catch))), misfit)
if (fit$convergence != 0) stop("optim did not converge")
r <- exp(fit$par[1])
b <- biomass(r, exp(fit$par[2]))

# year and ssb are needed. Further columns reach the rule.
estimate <- data.frame(year = catch$year, ssb = b, f = catch$catch / b, f_msy = r / 2)
write.csv(estimate, file.path(folders[2], "estimate.csv"), row.names = FALSE)
