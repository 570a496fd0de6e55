#' Install the program that this package drives
#'
#' This makes a private Python environment, and installs the matching version of spatialsim in it.
#' It needs a connection to the internet, and takes a few minutes and about 1.5 GB. Call it once,
#' and again after you update this package.
#'
#' It uses a Python of version 3.11 or later that is on your machine. If there is none, and the
#' package reticulate is installed, that fetches one.
#'
#' To use an environment of your own instead, set the environment variable `SPATIALSIM_PYTHON` to
#' its folder or to its Python program.
#'
#' @param source Where spatialsim's source is: a folder, or the address of a zip. By default, it is
#'   the repository that this package was installed from.
#' @param extras Optional parts, such as `"gpu"` or `"cluster"`.
#' @param python The Python program from which to make the environment.
#' @return `ss_install()` gives the path of the environment's Python, invisibly. `ss_available()`
#'   says whether there is an environment to use.
#' @examples
#' ss_available()
#' \dontrun{
#' ss_install()
#' }
#' @export
ss_install <- function(source = NULL, extras = character(), python = NULL) {
  source <- source %||% source_of_spatialsim(utils::packageDescription("spatialsimr"))
  python <- python %||% base_python()
  folder <- private_environment()
  message("Installing spatialsim ", package_version_text(), " in ", folder)
  run_step(python, c("-m", "venv", "--clear", folder))
  tryCatch(
    run_step(python_in(folder), c("-m", "pip", "install", "--quiet", requirement(source, extras))),
    error = function(error) {
      unlink(folder, recursive = TRUE)
      stop(error)
    }
  )
  found <- trimws(run_step(python_in(folder), c("-P", "-m", "spatialsim", "--version")))
  if (found != paste("spatialsim", package_version_text())) {
    unlink(folder, recursive = TRUE)
    stop(source, " has ", found, "; install this package from there again.", call. = FALSE)
  }
  message("Installed ", found, ".")
  invisible(python_in(folder))
}

#' @rdname ss_install
#' @export
ss_available <- function() {
  file.exists(chosen_python())
}

`%||%` <- function(given, default) if (is.null(given)) default else given

package_version_text <- function() as.character(utils::packageVersion("spatialsimr"))

# This runs while the package is installed, in its own folder of the repository.
checkout <- if (file.exists("../pyproject.toml")) normalizePath("..")

source_of_spatialsim <- function(about) {
  if (identical(about$RemoteType, "github")) {
    archive <- "https://github.com/%s/%s/archive/%s.zip"
    return(sprintf(archive, about$RemoteUsername, about$RemoteRepo, about$RemoteSha))
  }
  if (isTRUE(about$RemoteType %in% c("git", "git2r", "xgit"))) {
    return(paste0("git+", about$RemoteUrl, "@", about$RemoteSha))
  }
  local <- c(about$RemoteUrl, sub("^local::", "", about$RemotePkgRef))
  folders <- c(checkout, local, dirname(as.character(local)))
  found <- folders[file.exists(file.path(folders, "pyproject.toml"))]
  if (length(found) == 0) {
    stop(
      "The repository that spatialsimr came from was not found. Give its folder, as in ",
      "ss_install(\"Downloads/spatialsim\").",
      call. = FALSE
    )
  }
  found[[1]]
}

requirement <- function(source, extras) {
  extras <- if (length(extras) > 0) paste0("[", paste(extras, collapse = ","), "]") else ""
  if (file.exists(source)) {
    return(paste0(normalizePath(source), extras))
  }
  paste0("spatialsim", extras, " @ ", source)
}

private_environment <- function() file.path(tools::R_user_dir("spatialsimr"), "python")

python_in <- function(folder) {
  places <- file.path(folder, c("bin/python", "Scripts/python.exe", "python.exe"))
  c(places[file.exists(places)], places)[[1]]
}

chosen_python <- function() {
  named <- path.expand(Sys.getenv("SPATIALSIM_PYTHON"))
  if (!nzchar(named)) {
    return(python_in(private_environment()))
  }
  if (dir.exists(named)) {
    return(python_in(named))
  }
  if (file.exists(named)) named else unname(Sys.which(named))
}

base_python <- function() {
  names <- c("python3", "python", "py", paste0("python3.", 13:11))
  for (python in Filter(nzchar, Sys.which(names))) {
    is_recent <- "import sys, ensurepip; sys.exit(sys.version_info < (3, 11))"
    if (!inherits(try(run_step(python, c("-I", "-c", is_recent)), silent = TRUE), "try-error")) {
      return(python)
    }
  }
  if (!requireNamespace("reticulate", quietly = TRUE)) {
    stop(
      "No Python of version 3.11 or later was found. Call install.packages(\"reticulate\"), and ",
      "then ss_install() again, which will fetch one.",
      call. = FALSE
    )
  }
  reticulate::install_python("3.12:latest")
}

# R puts the system's libraries first on this path, and a Python of its own would then load theirs.
python_environment <- function(...) {
  paths <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  own <- paths[!grepl("^/usr/lib(64|/[^/]*-linux-gnu)?/?$", paths)]
  changed <- c(LD_LIBRARY_PATH = paste(own, collapse = ":"), PYTHONIOENCODING = "utf-8", ...)
  current <- unclass(Sys.getenv())
  c(current[setdiff(names(current), c(names(changed), "R_TESTS"))], changed)
}

run_step <- function(program, arguments) {
  done <- processx::run(
    program, arguments,
    env = python_environment(), error_on_status = FALSE, encoding = "UTF-8"
  )
  if (!identical(done$status, 0L)) {
    stop(paste(c(program, arguments), collapse = " "), " failed:\n", done$stderr, call. = FALSE)
  }
  done$stdout
}
