# The time of a call to an R rule that does nothing, with its data and its answer.
#
# Rscript benchmarks/r_calls.R

library(spatialsimr)

settings <- list(
  # Its details give each call a row of `fits`, with its time.
  procedures.in_r.rule.method = function(situation) list(catch = 100, details = list(call = 1)),
  only.procedures = "in_r",
  metrics.baseline = NA,
  years.feedback = 20
)
for (scenario in list(ss_example(), "surfclam")) {
  for (workers in 1:2) {
    results <- ss_run(
      scenario, tempfile(),
      replicates = 4, workers = workers, settings = settings, quiet = TRUE
    )
    ms <- 1000 * results$fits$seconds
    cat(sprintf(
      "%s on %d worker(s): a median of %.1f ms and a mean of %.1f ms, in %d calls\n",
      results$scenario$name, workers, median(ms), mean(ms), length(ms)
    ))
  }
}
