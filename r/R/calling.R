# Each call runs the program once. It reads a request from a folder, and writes its reply there.

READY <- "spatialsim: the message is ready"

call_spatialsim <- function(name, arguments, quiet = FALSE) {
  if (!ss_available()) {
    named <- Sys.getenv("SPATIALSIM_PYTHON")
    problem <- paste0("SPATIALSIM_PYTHON is \"", named, "\", where there is no Python; correct it.")
    stop(if (nzchar(named)) problem else "Call ss_install() once first.", call. = FALSE)
  }
  folder <- tempfile("spatialsim-")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  arguments <- as_arguments(arguments, folder)
  request <- list(version = package_version_text(), "function" = name, arguments = arguments)
  write_json(request, file.path(folder, "request.json"))

  # A call leaves the user's random numbers as they were.
  users_seed <- globalenv()$.Random.seed
  on.exit(restore_seed(users_seed), add = TRUE)
  process <- start_program(folder)
  on.exit(stop_program(process), add = TRUE, after = FALSE)
  printed <- follow_program(process, folder, quiet)
  if (!identical(process$get_exit_status(), 0L)) {
    stop("spatialsim ended with an error:\n", paste(printed, collapse = "\n"), call. = FALSE)
  }
  reply <- read_message(folder)
  if (!is.null(reply[["error"]])) {
    kind <- if (isTRUE(reply$is_of_input)) "spatialsim_input_error"
    stop(errorCondition(reply[["error"]], class = c(kind, "spatialsim_error")))
  }
  reply
}

restore_seed <- function(seed) {
  workspace <- globalenv()
  rm(list = intersect(".Random.seed", names(workspace)), envir = workspace)
  if (!is.null(seed)) workspace$.Random.seed <- seed
}

start_program <- function(folder) {
  processx::process$new(
    chosen_python(), c("-P", "-u", "-m", "spatialsim.cli.from_r", folder),
    stdin = "|", stdout = "|", stderr = "2>&1", encoding = "UTF-8",
    cleanup_tree = FALSE, windows_hide_window = TRUE,
    env = python_environment(
      TMPDIR = folder,
      VECLIB_MAXIMUM_THREADS = "1",
      SPATIALSIM_RSCRIPT = file.path(R.home("bin"), "Rscript"),
      R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep)
    )
  )
}

# Shows what the program prints, and answers its calls to R functions. Gives its last lines.
follow_program <- function(process, folder, quiet) {
  instances <- new.env()
  last <- character()
  while (process$is_incomplete_output()) {
    is_running <- process$is_alive()
    process$poll_io(200)
    lines <- process$read_output_lines()
    if (!is_running && length(lines) == 0) break
    said <- lines[nzchar(lines) & lines != READY]
    last <- utils::tail(c(last, said), 30)
    if (!quiet && length(said) > 0) message(paste(said, collapse = "\n"))
    if (READY %in% lines) {
      answer_call(folder, instances, has_time_limit = !interactive())
      process$write_input("\n")
    }
  }
  process$wait()
  last
}

# After an interrupt. The program stops its own workers, and they also end if it is killed.
stop_program <- function(process) {
  if (process$is_alive()) {
    process$interrupt()
    close(process$get_input_connection())
    process$wait(10000)
    process$kill()
    message("Stopped. Finished replicates are stored, and the same call will carry on.")
  }
}
