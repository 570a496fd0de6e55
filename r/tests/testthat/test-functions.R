test_that("an R rule gives what the built-in one does, in each form of answer", {
  results <- run(list(
    built_in = rule("constant-catch", catch_t = 1500),
    one_number = rule(function(situation, catch_t) catch_t, catch_t = 1500),
    two_years = c(rule(function(situation) 1500), interval_years = 2),
    table = rule(function(situation) data.frame(year = situation$years, catch = 1500)),
    parts = rule(function(situation) {
      shut <- list(areas = "1", first_year = 15, last_year = 15)
      list(catch = c(all = 1500), closures = list(shut), details = list(mood = "calm"))
    })
  ))
  expect_identical(managed(results, "one_number")$ssb, managed(results, "built_in")$ssb)
  expect_identical(managed(results, "table")$ssb, managed(results, "built_in")$ssb)
  expect_equal(managed(results, "two_years")$ssb, managed(results, "built_in")$ssb)
  expect_equal(managed(results, "parts")$catch, rep(c(1500, 1500, 1500, 1500, 0), 4))
  expect_identical(unique(stats::na.omit(results$fits$mood)), "calm")
})

test_that("functions bring their objects, keep their own memory, and agree on any workers", {
  levels <- list(low = 1000)
  scaled <- function(value, times = multiple) value * times
  multiple <- 1.5
  calls <- 0
  counting <- function(situation) {
    calls <<- calls + 1
    levels$low <- levels$low + calls
    scaled(levels$low)
  }
  noisy <- function(data) {
    ssb <- data$index$value / 0.2 * rlnorm(length(data$years), 0, 0.1)
    data.frame(year = data$years, ssb = ssb, advice = 0.1 * ssb)
  }
  following <- function(situation) tail(situation$estimate$advice, 1)
  procedures <- list(
    counting = rule(counting),
    assessed = c(rule(following), list(assessment = list(method = noisy)))
  )
  set.seed(1)
  seed <- .Random.seed
  alone <- run(procedures)
  expect_identical(.Random.seed, seed)
  expect_identical(calls, 0)
  expect_equal(managed(alone, "counting")$advice, rep(1.5 * (1000 + 1:5), 4))
  fits <- alone$fits[alone$fits$procedure == "assessed" & alone$fits$year < 15, ]
  expect_equal(managed(alone, "assessed")$advice, 0.1 * fits$ssb)
  expect_identical(run(procedures, workers = 2)$timeseries, alone$timeseries)
})

test_that("a rule sees the true estimate and the data as data frames", {
  seeing <- function(situation) {
    seen <- list(seen = tail(situation$estimate$ssb, 1), landed = tail(situation$data$catch$catch, 1))
    list(catch = 1000, details = c(seen, process = Sys.getpid()))
  }
  results <- run(list(a = c(rule(seeing), list(assessment = list(method = "perfect-knowledge")))))
  fits <- merge(results$fits, managed(results), c("replicate", "year"), suffixes = c("", "_true"))
  fits <- fits[fits$year < 15, ]
  expect_equal(fits$seen, fits$ssb_true)
  expect_equal(fits$landed, fits$catch, tolerance = 0.5)
  expect_true(all(fits$process == Sys.getpid()))
})

test_that("a change to a function or to what it uses is a change of input, and no other is", {
  out <- tempfile()
  amount <- 1000
  steady <- function(situation) amount
  run(list(a = rule(steady)), out = out, replicates = 1)
  unrelated <- runif(1)
  for (call in 1:5) steady(NULL)
  expect_identical(max(run(list(a = rule(steady)), out = out)$timeseries$replicate), 4L)
  amount <- 1001
  expect_error(run(list(a = rule(steady)), out = out), "holds results for a different")
})

test_that("a failure is a stored result, and a worker's R is started again", {
  failing <- function(situation) {
    if (situation$years == 12) stop("no luck")
    if (situation$years == 13) return(NA)
    if (situation$years == 14) Sys.sleep(60)
    if (situation$years == 15) quit(status = 1)
    1000
  }
  expect_warning(
    results <- run(list(a = c(rule(failing), timeout_seconds = 2)), workers = 2, replicates = 2),
    "a: 8 calls failed.*no luck"
  )
  reasons <- results$fits$reason[results$fits$replicate == 2]
  for (words in c("no luck", "returned NA", "no answer within", "R ended")) {
    expect_match(reasons, words, all = FALSE)
  }
  expect_equal(managed(results)$catch, rep(1000, 10))
  expect_match(results$warnings, "fail", all = FALSE)
})

test_that("a function's keys are checked before the run", {
  takes_a_share <- function(situation, share) share
  expect_error(run(list(a = rule(takes_a_share, shar = 1))), "rule.shar: .* did you mean \"share\"")
  expect_error(run(list(a = rule(takes_a_share))), "rule.share: missing")
})

test_that("a function in the workspace brings its objects and its packages to a worker", {
  need(ss_available(), "spatialsim")
  script <- start_script(c(
    "library(tools); name <- 'a.1200'; level <- function() as.numeric(file_ext(name))",
    "scenario <- ss_example()",
    "scenario$procedures$steady$rule <- list(method = function(situation) level())",
    "tail(ss_run(scenario, tempfile(), workers = 2, quiet = TRUE)$timeseries$advice, 1)"
  ))
  expect_match(script$read_all_output(), "[1] 1200", fixed = TRUE)
})

test_that("the names that code needs are those that it reads before it sets them", {
  code <- quote(function(x, y = a) {
    b <- b + x$c
    d <- stats::lm(y ~ e)
    if (d) f <- 1
    for (i in g) h(i, f, function(j) j + k)
  })
  found <- spatialsimr:::free_names(code)
  expect_setequal(intersect(found, letters), c("a", "b", "e", "f", "g", "h", "k"))
})
