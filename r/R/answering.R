# Answering the program's calls to a user's rule or assessment, in their session or in a worker's.

# What a worker runs. It ends when the worker does.
serve <- function(folder) {
  input <- file("stdin", "r")
  instances <- new.env()
  repeat {
    cat("\n", READY, "\n", sep = "")
    flush(stdout())
    if (length(readLines(input, 1)) == 0) break
    answer_call(folder, instances, has_time_limit = FALSE)
  }
}

answer_call <- function(folder, instances, has_time_limit) {
  call <- read_message(folder)
  rm(list = intersect(call$finished, names(instances)), envir = instances)
  path <- file.path(folder, "answer.json")
  tryCatch(
    {
      fun <- instance_of(call, folder, instances)
      value <- if (call$task == "arguments") {
        arguments_of(fun)
      } else {
        as_answer(called(fun, call, has_time_limit), call, folder)
      }
      write_json(list(value = value), path)
    },
    error = function(error) write_json(list(error = conditionMessage(error)), path)
  )
}

# Each replicate has its own copy of a function, and of all that the function may change.
instance_of <- function(call, folder, instances) {
  if (is.null(instances[[call$instance]])) {
    saved <- readRDS(file.path(folder, call$file))
    saved <- if (is.function(saved)) list(fun = saved) else saved
    for (package in setdiff(saved$packages, .packages())) {
      suppressPackageStartupMessages(attachNamespace(package))
    }
    if (isTRUE(saved$debug) && interactive()) debug(saved$fun)
    instances[[call$instance]] <- saved$fun
  }
  instances[[call$instance]]
}

# Each argument's name, and whether it has a default.
arguments_of <- function(fun) {
  defaults <- as.list(formals(fun))
  has_default <- !vapply(defaults, identical, NA, quote(expr = ))
  unname(Map(list, as.character(names(defaults)), has_default))
}

called <- function(fun, call, has_time_limit) {
  argument <- call$argument
  if (is.character(argument[["estimate"]])) {
    argument$estimate <- utils::read.csv(text = argument$estimate, check.names = FALSE)
  }
  set.seed(call$seed, "Mersenne-Twister", "Inversion", "Rejection")
  if (has_time_limit) {
    setTimeLimit(elapsed = call$seconds)
    on.exit(setTimeLimit())
  }
  with_options <- function(...) fun(argument, ...)
  do.call(with_options, as.list(call$options))
}

as_answer <- function(value, call, folder) {
  if (call$task == "assessment" && !is.data.frame(value)) {
    value <- if (is.list(value)) value else list(ssb = value)
    value$year <- value[["year"]] %||% utils::tail(call$argument$years, length(value[["ssb"]]))
    value <- as.data.frame(value)
  }
  if (is.data.frame(value)) {
    write_table(value, file.path(folder, "answer.csv"))
    return("answer.csv")
  }
  if (is.list(value)) {
    if (is.numeric(value[["catch"]])) value$catch <- unname(value$catch)
    return(as_plain(value, folder, "the advice"))
  }
  if (!is.numeric(value) || !all(is.finite(value))) {
    stop("it returned ", substr(deparse1(value), 1, 60), ", which is no catch", call. = FALSE)
  }
  unname(unclass(value))
}
