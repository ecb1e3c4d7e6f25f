# Budgets and surveys. A budget is always a ledger file, so that copies of it share their spending.

dp_budget <- function(epsilon = NULL, delta = 0, path = NULL, rho = NULL) {
  total <- c(epsilon, rho)
  if (is.null(total) && is.null(path)) fail("give epsilon or rho, or the path of a ledger")
  if (is.null(total) && !missing(delta)) fail("delta goes with epsilon; give both")
  if (is.null(path)) {
    dir.create(folder <- tempfile("budget"))
    path <- file.path(folder, "ledger.json")
  }
  path <- path.expand(path)
  opened <- serve("budget", path = path, epsilon = epsilon, delta = delta, rho = rho)
  if (!is.null(total)) {
    own <- serve("budget", path = path)
    if (c(own$epsilon, own$rho) != total || own$delta != delta) {
      fail("this ledger has another total; open it with dp_budget(path = ...) alone")
    }
  }
  structure(list(path = opened$path), class = "dp_budget")
}

ledger_path <- function(budget) {
  if (is.null(budget)) return(NULL)
  if (is.character(budget) && length(budget) == 1L) return(path.expand(budget))
  if (!inherits(budget, "dp_budget")) fail("budget must come from dp_budget()")
  c(budget$path, budget$part)
}

dp_part <- function(budget, name) {
  if (!inherits(budget, "dp_budget")) fail("budget must come from dp_budget()")
  if (!is.character(name) || length(name) != 1L || is.na(name) || !nzchar(trimws(name))) {
    fail("name must be one piece of text, such as \"week 2\"")
  }
  budget$part <- c(budget$part, enc2utf8(name))
  budget
}

summary.dp_budget <- function(object, ...) {
  state <- serve("budget", path = ledger_path(object))
  field <- function(name, type) vapply(state$charges, `[[`, type, name)
  charges <- data.frame(time = field("time", ""), what = field("what", ""), cost = field("cost", 0))
  totals <- state[intersect(c("epsilon", "delta", "spent", "remaining", "rho"), names(state))]
  c(do.call(keywords, totals), list(charges = charges))
}

print.dp_budget <- function(x, ...) {
  cat(serve("budget", path = ledger_path(x))$text, "\n", sep = "")
  invisible(x)
}

dp_split <- function(budget, k, cells = NULL, neighbors = NULL) {
  options <- keywords(cells = cells, neighbors = neighbors)
  serve("split", path = ledger_path(budget), k = k, options = options)
}

read_codebook <- function(file) {
  lapply(serve("codebook", path = path.expand(file)), function(question) {
    about <- Filter(function(x) !identical(x, "") && !isFALSE(x), question$about)
    do.call(structure, c(list(unlist(question$categories)), about))
  })
}

# A column as codes from 0, with -1 for NA. Its values go to Python as text.
coded <- function(column) {
  if (inherits(column, "haven_labelled")) column <- with_labels(column)
  if (is.double(column) && !is.object(column)) {
    column <- ifelse(is.na(column), NA, sprintf(ifelse(column %% 1 == 0, "%.0f", "%.15g"), column))
  }
  column <- as.character(column)
  levels <- unique(column[!is.na(column)])
  list(levels = as_sequence(enc2utf8(levels)), codes = match(column, levels, 0L) - 1L)
}

with_labels <- function(column) {
  labels <- attr(column, "labels")
  values <- as.vector(unclass(column))
  ifelse(values %in% labels, names(labels)[match(values, labels)], values)
}

# From names, or a named list of categories, to the latter.
declared <- function(variables, data, book = NULL) {
  if (!is.list(variables)) {
    variables <- stats::setNames(lapply(variables, function(name) {
      if (!is.null(book[[name]])) return(book[[name]])
      if (!is.data.frame(data)) fail("declare the categories of ", name, ", as read_codebook() does")
      if (is.null(data[[name]])) fail("data has no column named ", name)
      levels(declared_factor(data[[name]], name))
    }), variables)
  }
  if (is.null(names(variables)) || anyDuplicated(names(variables))) {
    fail("questions and against must name each of their columns once")
  }
  lapply(variables, function(categories) {
    if (anyNA(categories)) fail("NA is no category; see the argument missing")
    own <- coded(unlist(categories))
    keywords(
      categories = own$levels[own$codes + 1L], wording = attr(categories, "wording"),
      ordered = attr(categories, "ordered"), multiple = attr(categories, "multiple")
    )
  })
}

as_frame <- function(columns) {
  frame <- data.frame(lapply(columns, unlist), check.names = FALSE)
  names(frame)[-1] <- chartr("_", ".", sub("pvalue", "p.value", names(frame)[-1]))
  frame
}

as_survey <- function(reply) {
  frame <- as_frame(reply$columns)
  # The releases have been paid for, and Ctrl-C here would lose them.
  releases <- suspendInterrupts(lapply(seq_len(nrow(frame)), function(i) {
    new_release(serve("question", text = reply$text, number = i))
  }))
  names(releases) <- unlist(reply$tables)
  structure(
    frame,
    privacy = reply$privacy, json = reply$text, releases = releases,
    method = paste0("Private chi-squared tests of a survey (correction: ", reply$correction, ")"),
    class = c("dp_survey", "dp_tests", "data.frame")
  )
}

dp_survey <- function(data, questions, against, budget, correction = "holm", missing = "error",
                      person = NULL, noise = NULL, neighbors = NULL, ..., ordered = NULL,
                      multiple = NULL) {
  against <- declared(against, data, if (is.list(questions)) questions)
  questions <- declared(questions, data)
  if (is.data.frame(data)) {
    used <- unique(c(names(against), names(questions), person))
    if (!all(used %in% names(data))) fail("data has no column named ", setdiff(used, names(data))[1])
    data <- lapply(data[used], coded)
  } else if (is.character(data) && length(data) == 1L) {
    data <- path.expand(data)
  } else {
    fail("data must be a data frame or the path of a file")
  }
  as_survey(serve(
    "survey",
    data = data, questions = questions, against = against, budget = ledger_path(budget),
    noise = if (!is.null(noise)) keywords(noise = noise),
    options = keywords(
      correction = correction, missing = missing, person = person, neighbors = neighbors,
      ordered = ordered, multiple = multiple, rng = draw_seed(), ...
    )
  ))
}

read_survey <- function(file, correction = "holm", ...) {
  options <- keywords(correction = correction, rng = draw_seed(), ...)
  as_survey(serve("read_survey", path = path.expand(file), options = options))
}

write_survey <- function(survey, file, overwrite = FALSE) {
  text <- attr(survey, "json")
  if (is.null(text)) fail("survey must be what dp_survey() returned")
  serve("write_survey", path = path.expand(file), text = text, overwrite = isTRUE(overwrite))
  invisible(survey)
}

print.dp_tests <- function(x, ...) {
  about <- c(attr(x, "method"), if (!is.null(attr(x, "privacy"))) paste("Privacy:", attr(x, "privacy")))
  if (length(about)) cat(strwrap(about), "", sep = "\n")
  print.data.frame(x, ...)
}
