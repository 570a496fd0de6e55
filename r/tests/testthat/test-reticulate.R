test_that("through plain reticulate, a rule on one worker may call back to R", {
  need(ss_available() && requireNamespace("reticulate", quietly = TRUE), "spatialsim and reticulate")
  script <- start_script(c(
    "Sys.setenv(RETICULATE_PYTHON = spatialsimr:::chosen_python())",
    "spatialsim <- reticulate::import('spatialsim')",
    "advise <- function(self, situation) spatialsim$Advice(700)",
    "scenario <- ss_example()",
    "scenario$regional$closures <- list(list(areas = '1', first_year = 11, last_year = 11))",
    "scenario$procedures$steady$rule <- list(method = reticulate::PyClass('Rule', list(advise = advise)))",
    "out <- tempfile()",
    "invisible(spatialsim$run(scenario, out, workers = 1, replicates = 2, quiet = TRUE))",
    "cat('advice', tail(read.csv(file.path(out, 'timeseries.csv'))$advice, 1))"
  ))
  expect_match(script$read_all_output(), "advice 700")
})
