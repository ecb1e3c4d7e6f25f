# Budgets and surveys. A budget is always a ledger file, so that copies of it share their spending.

#' @rdname dp_survey
#' @export
dp_budget <- function(epsilon = NULL, delta = 0, path = NULL, rho = NULL) {
  total <- c(epsilon, rho)
  if (is.null(total) && is.null(path)) fail("give epsilon or rho, or the path of a ledger")
  if (is.null(total) && !missing(delta)) fail("delta goes with epsilon; give both")
  temporary <- is.null(path)
  if (temporary) {
    dir.create(folder <- tempfile("budget"))
    path <- file.path(folder, "ledger.json")
  }
  if (!is.null(total)) serve("new_budget", path = path.expand(path), epsilon = epsilon, delta = delta, rho = rho)
  own <- serve("budget", budget = as_budget(path))
  if (!is.null(total) && (c(own$epsilon, own$rho) != total || own$delta != delta)) {
    fail("this ledger has another total; open it with dp_budget(path = ...) alone")
  }
  structure(keywords(path = own$path, temporary = if (temporary) TRUE), class = "dp_budget")
}

as_budget <- function(budget) {
  if (is.character(budget) && length(budget) == 1L) {
    return(structure(list(path = path.expand(budget)), class = "dp_budget"))
  }
  if (!is.null(budget) && !inherits(budget, "dp_budget")) fail("budget must come from dp_budget()")
  budget
}

#' @rdname read_published
#' @export
dp_part <- function(budget, name) {
  if (!inherits(budget, "dp_budget")) fail("budget must come from dp_budget()")
  if (!is.character(name) || length(name) != 1L || is.na(name) || !nzchar(trimws(name))) {
    fail("name must be one piece of text, such as \"week 2\"")
  }
  budget$part <- c(budget$part, enc2utf8(name))
  budget
}

#' @rdname dp_survey
#' @export
summary.dp_budget <- function(object, ...) {
  no_more(...)
  state <- serve("budget", budget = object)
  field <- function(name, type) vapply(state$charges, `[[`, type, name)
  charges <- data.frame(time = field("time", ""), what = field("what", ""), cost = field("cost", 0))
  totals <- state[intersect(c("epsilon", "delta", "spent", "remaining", "rho"), names(state))]
  c(do.call(keywords, totals), list(charges = charges))
}

#' @rdname dp_survey
#' @export
print.dp_budget <- function(x, ...) {
  no_more(...)
  cat(serve("budget", budget = x)$text, "\n", sep = "")
  invisible(x)
}

#' @rdname dp_survey
#' @export
dp_split <- function(budget, k, cells = NULL, neighbors = NULL) {
  law <- serve("split", budget = as_budget(budget), k = k, cells = cells, neighbors = neighbors)
  structure(law, type = "law")
}

#' @rdname dp_survey
#' @export
read_codebook <- function(file) {
  lapply(serve("codebook", path = path.expand(file)), function(question) {
    about <- Filter(function(x) !identical(x, "") && !isFALSE(x), question$about)
    do.call(structure, c(list(unlist(question$categories)), about))
  })
}

# From names, or a named list of categories, to the latter. A factor's are its levels.
declared <- function(variables, data) {
  if (!is.list(variables)) variables <- stats::setNames(vector("list", length(variables)), variables)
  if (is.null(names(variables)) || anyDuplicated(names(variables))) {
    fail("questions and against must name each of their columns once")
  }
  Map(function(categories, name) {
    if (anyNA(categories)) fail("NA is no category; see the argument missing")
    if (is.null(categories)) return(if (is.data.frame(data)) own_categories(data[[name]]))
    tagged(
      "question",
      categories = as_text(spelled(unlist(categories))), wording = attr(categories, "wording"),
      ordered = attr(categories, "ordered"), multiple = attr(categories, "multiple"),
      blank_is_none = attr(categories, "blank_is_none"), group = attr(categories, "group"),
      complete = attr(categories, "complete"),
      other = if (!is.null(attr(categories, "other"))) enc2utf8(paste(spelled(attr(categories, "other"))))
    )
  }, variables, names(variables))
}

# A form's export may put a question's groups before its name.
ungrouped <- function(columns, questions) {
  for (name in names(questions)) {
    group <- questions[[name]][["group"]]
    if (is.null(group)) next
    names(columns)[make.names(names(columns)) == make.names(paste0(group, "/", name))] <- name
  }
  columns
}

as_frame <- function(columns) {
  frame <- data.frame(lapply(columns, unlist), check.names = FALSE)
  names(frame)[-1] <- chartr("_", ".", sub("pvalue", "p.value", names(frame)[-1]))
  frame
}

as_survey <- function(reply) {
  frame <- as_frame(reply$columns)
  # The releases have been paid for, and Ctrl-C here would lose them.
  releases <- suspendInterrupts(lapply(reply$releases, new_release))
  structure(
    frame,
    privacy = reply$privacy, json = reply$text, releases = releases,
    design = reply$design, above = reply$above, below = unlist(reply$below),
    class = c("dp_survey", "dp_tests", "data.frame")
  )
}

#' A privacy budget, and a whole survey under one
#'
#' A budget is a ledger that releases are charged to, and that cannot be overspent. \code{dp_survey}
#' splits what is left of it among many questions, and tests each against one variable.
#'
#' @param ordered,multiple the names of the columns whose categories are in order, which get the
#'   test of trend, and of those that allow several answers. The scores are 0, 1, 2, \dots, also for
#'   numbers, and levels that are merely alphabetical are no order. A codebook can say so too, and
#'   so can attributes of a question's categories: \code{ordered}, \code{multiple}, \code{wording},
#'   \code{blank_is_none} (a blank among several answers chooses none, and is not missing),
#'   \code{other} (the category for write-in answers) and \code{group} (what a form's export puts
#'   before the column's name). To save a report, give \code{write_survey} a name that
#'   ends in \file{.html}.
#' @param epsilon,delta the total. A \code{delta} allows Gaussian noise, which is far less for many
#'   tables. Leave them out to open a ledger that exists.
#' @param rho a total of zero-concentrated privacy, in place of \code{epsilon}.
#' @param path the ledger. Without one, the budget is forgotten when R ends.
#' @param budget a budget, or the path of its ledger.
#' @param k,cells the number of releases to pay for, and the cells of each if they are known.
#' @param data a data frame with a row for each person, a design of the package survey, or the
#'   path of a file or of a folder of Parquet files.
#' @param questions,against the names of factors, or a named list of categories. \code{against} may
#'   name one of the questions. With several, each question is tested against each, and the result
#'   has a column \code{against}.
#' @param correction \code{"holm"} or \code{"BH"}.
#' @param missing,neighbors as for \code{\link{dp_release}}. Under \code{missing = "category"} the
#'   releases count the missing answers, and the tests are of those who answered.
#' @param person,keep,complete,weights,weight_range,trim_weights,design_effect as for
#'   \code{\link{dp_release}}. \code{complete} may also be an attribute of a question's categories.
#' @param noise from \code{dp_split}, to spend only part of the budget.
#' @param x,object a budget, a survey or a table of tests.
#' @param ... for \code{dp_survey}, the amount to spend, as \code{epsilon} and \code{delta} or as
#'   \code{rho}. A budget with a \code{path} needs that or \code{noise}; of any other, all that is
#'   left is spent by default. Also \code{blank_is_none = TRUE} for every multi-select question,
#'   \code{are_counts} and \code{categories_are_public} as for \code{\link{dp_release}}, and
#'   \code{alpha}, \code{method}, \code{statistic}, \code{precision} and \code{workers}.
#' @param file a codebook in CSV or TOML, a REDCap dictionary, an XLSForm, or an SPSS or Stata file
#'   with value labels. For a survey, a JSON file of its releases; \code{write_survey} writes the
#'   table alone to a name that ends in \code{.csv}.
#' @param survey what \code{dp_survey} returned.
#' @param conf.level the level of the intervals.
#' @param overwrite whether to replace an existing file.
#' @return \code{summary} of a budget gives \code{spent}, \code{remaining} and the \code{charges}.
#'   Too little left is an error of class \code{BudgetError}. \code{dp_split} gives a value for the
#'   argument \code{noise}. A survey is a data frame with a row for each question, and the
#'   attributes \code{releases} and \code{privacy}; \code{plot} draws it as a forest.
#'   \code{read_survey} tests it again at no cost. \code{dp_percentages} gives the percentage of each
#'   group that gave each answer, with an interval.
#' @examplesIf dp_available()
#' people <- as.data.frame(Titanic)
#' people <- people[rep(seq_len(nrow(people)), people$Freq), ]
#' budget <- dp_budget(epsilon = 1)
#' dp_survey(people, c("Class", "Sex", "Age"), against = "Survived", budget = budget)
#' budget
#' @order 1
#' @export
dp_survey <- function(data, questions, against, budget, correction = "holm", missing = "error",
                      person = NULL, noise = NULL, neighbors = NULL, ..., ordered = NULL,
                      multiple = NULL, keep = NULL, complete = NULL, weights = NULL,
                      weight_range = NULL, trim_weights = NULL, design_effect = NULL) {
  read <- from_design(data, record_options(person, keep, weights, weight_range, trim_weights, complete), design_effect)
  data <- read$data
  if (is.list(questions) && !is.list(against)) {
    against <- stats::setNames(lapply(against, function(name) questions[[name]]), against)
  }
  listed <- names(Filter(Negate(is.null), c(if (is.list(questions)) questions, if (is.list(against)) against)))
  against <- declared(against, data)
  questions <- declared(questions, data)
  if (is.data.frame(data)) {
    read <- with_columns(ungrouped(as.list(data), c(against, questions)), read$options)
    data <- as_columns(read$data, c(names(against), names(questions)), read$options, listed)
  } else if (is.character(data) && length(data) == 1L) {
    data <- path.expand(data)
  } else {
    fail("data must be a data frame, a survey design or the path of a file")
  }
  request <- list(
    data = data, questions = questions, against = against, budget = as_budget(budget),
    noise = as_law(noise = noise), correction = correction, missing = missing, neighbors = neighbors,
    ordered = ordered, multiple = multiple, design_effect = design_effect, rng = draw_seed(), ...
  )
  as_survey(do.call(serve, c("survey", request, read$options)))
}

#' @rdname dp_survey
#' @export
read_survey <- function(file, correction = "holm", ...) {
  as_survey(serve("read_survey", path = path.expand(file), correction = correction, rng = draw_seed(), ...))
}

#' @rdname dp_survey
#' @export
write_survey <- function(survey, file, overwrite = FALSE) {
  text <- attr(survey, "json")
  if (is.null(text)) fail("survey must be what dp_survey() returned")
  serve("write_survey", path = path.expand(file), text = text, overwrite = isTRUE(overwrite))
  invisible(survey)
}

#' @rdname dp_survey
#' @export
dp_percentages <- function(survey, conf.level = 0.95) {
  text <- attr(survey, "json")
  if (is.null(text)) fail("survey must be what dp_survey() returned")
  as_frame(serve("percentages", text = text, level = conf.level))
}

#' @rdname dp_survey
#' @export
print.dp_survey <- function(x, ...) {
  cat(attr(x, "above"), "\n", sep = "")
  print.data.frame(x, ...)
  cat("", attr(x, "below"), sep = "\n")
  invisible(x)
}

#' @rdname dp_survey
#' @export
print.dp_tests <- function(x, ...) {
  about <- c(strwrap(attr(x, "method")), privacy_lines(attr(x, "privacy")))
  if (length(about)) cat(about, "", sep = "\n")
  print.data.frame(x, ...)
}
