# A function is saved with the objects that it uses, and with nothing else. So the file serves on
# any worker, and it changes just when the function's behaviour could.

save_function <- function(fun, path) {
  is_debugged <- isdebugged(fun)
  found <- new.env()
  found$originals <- list()
  found$copies <- list()
  found$packages <- character()
  fun <- carried(fun, found)
  saved <- list(fun = fun, packages = sort(found$packages, method = "radix"), debug = is_debugged)
  # The later format would record how R happens to hold each vector.
  saveRDS(saved, path, version = 2, compress = FALSE)
  path
}

carried <- function(value, found) {
  if (is.list(value) && !is.object(value)) {
    value[] <- lapply(value, carried, found)
    return(value)
  }
  if (!is.function(value) || is.primitive(value) || isNamespace(environment(value))) {
    return(value)
  }
  fun <- utils::removeSource(value)
  for (name in free_names(call("function", formals(fun), body(fun)))) {
    carry_binding(name, environment(value), found)
  }
  # Building it again drops any byte code, which R adds once a function has been called.
  as.function(c(formals(fun), list(body(fun))), copy_of(environment(value), found))
}

# An environment's copy starts empty. That of the workspace is in front of the real one.
copy_of <- function(original, found) {
  is_workspace <- identical(original, globalenv())
  if (!is_workspace && nzchar(environmentName(original))) {
    return(original)
  }
  place <- Position(function(known) identical(known, original), found$originals)
  if (!is.na(place)) {
    return(found$copies[[place]])
  }
  parent <- if (is_workspace) original else copy_of(parent.env(original), found)
  copy <- new.env(hash = FALSE, parent = parent)
  found$originals <- c(found$originals, original)
  found$copies <- c(found$copies, copy)
  copy
}

carry_binding <- function(name, home, found) {
  while (!identical(home, emptyenv()) && !exists(name, home, inherits = FALSE)) {
    home <- parent.env(home)
  }
  if (startsWith(environmentName(home), "package:")) {
    found$packages <- union(found$packages, sub("package:", "", environmentName(home)))
    return()
  }
  is_attached_list <- environmentName(home) %in% setdiff(search(), ".GlobalEnv")
  copy <- copy_of(if (is_attached_list) globalenv() else home, found)
  if (identical(copy, home) || exists(name, copy, inherits = FALSE)) {
    return()
  }
  assign(name, NULL, copy) # so that a function that calls itself is carried once
  value <- tryCatch(get(name, home), error = function(missing_argument) NULL)
  assign(name, carried(value, found), copy)
}

# The names that code reads before it sets them, in order.
free_names <- function(code, set = character()) {
  free <- character()
  read <- function(names) free <<- union(free, setdiff(names, c(set, "")))
  walk <- function(code) {
    if (is.name(code)) {
      return(read(as.character(code)))
    }
    if (!is.call(code)) {
      return()
    }
    parts <- as.list(code)
    switch(if (is.name(parts[[1]])) as.character(parts[[1]]) else "",
      "::" = ,
      ":::" = NULL,
      "$" = ,
      "@" = walk(parts[[2]]),
      "function" = {
        inside <- as.call(c(as.name("{"), as.list(parts[[2]]), parts[3]))
        read(free_names(inside, names(parts[[2]])))
      },
      "for" = {
        walk(parts[[3]])
        set <<- c(set, as.character(parts[[2]]))
        walk(parts[[4]])
      },
      "<-" = ,
      "=" = {
        walk(parts[[3]])
        if (is.call(parts[[2]])) walk(parts[[2]]) else set <<- c(set, as.character(parts[[2]]))
      },
      "if" = {
        walk(parts[[2]])
        read(unlist(lapply(parts[-(1:2)], free_names, set))) # a branch may not be taken
      },
      {
        # A call finds a function even where a variable has the same name.
        if (is.name(parts[[1]])) free <<- union(free, as.character(parts[[1]]))
        lapply(parts, walk)
      }
    )
  }
  walk(code)
  free
}
