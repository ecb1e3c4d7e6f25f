# The named tests and log-linear models, with the arguments of their classical namesakes.

# `x` is a release, a list of them, or true counts that are tested whole.
model_test <- function(test, x, epsilon, delta, settings, data_name, ...) {
  settings$options <- utils::modifyList(settings$options, keywords(...))
  if (!is.list(x) || is.data.frame(x) || is_design(x)) {
    x <- test_counts(x, if (inherits(x, "formula")) attr(x, "data"), settings, whole = TRUE)
  }
  reply <- run_job(test, x, epsilon, delta, settings)
  with_refit(as_htest(reply, data_name), test, settings)
}

# Records go on as the columns of a data frame.
with_factors <- function(x, ...) {
  others <- keywords(...)
  if (!length(others)) return(x)
  if (inherits(x, "formula")) {
    if (!identical(names(others), "y")) fail("the formula names the strata last; leave out z")
    return(structure(x, data = others$y))
  }
  if (is_release(x) || length(dim(x)) > 1L) fail("x is a table already; leave out ", names(others)[1])
  if (any(lengths(others) != length(x))) fail("x and ", names(others)[1], " must have the same length")
  columns <- lapply(c(list(x = x), others), function(y) if (could_count(y)) ifelse(is.na(y), NA, spelled(y)) else y)
  structure(columns, class = "data.frame", row.names = seq_along(x))
}

# As in R, the strata are the last dimension of a table. For a list there are two readings.
strata_test <- function(test, x, y, z, epsilon, delta, data_name, ...) {
  settings <- test_settings(...)
  if (is.null(settings$options$given) && (!is.list(x) || is.object(x))) settings$options$given <- as_axis(3L)
  model_test(test, with_factors(x, y = y, z = z), epsilon, delta, settings, data_name)
}

#' Private tests of trend, strata, pairs and log-linear models
#'
#' Private counterparts of \code{mantelhaen.test}, the test of Breslow and Day, \code{mcnemar.test},
#' the test of Hardy-Weinberg equilibrium, \code{prop.trend.test} and \code{MASS::loglm}. Each adds
#' noise to true counts, or reads a release at no cost.
#'
#' @param x a table, a factor, a \code{\link{dp_release}}, or a list with the release of each group.
#'   The strata are the third dimension, unless \code{given} names another, or several. Pairs and
#'   genotypes are matched by their names; genotypes without any are in the order AA, Aa, aa. For
#'   \code{dp_prop_trend_test}, the events in each group. A formula such as \code{~ dose + ill}
#'   names factors of \code{y}, as for \code{\link{dp_chisq_test}}.
#' @param y,z further factors. \code{z} gives the strata.
#' @param n the size of each group, which is public. If it and \code{x} have names, they are
#'   matched.
#' @param score of each group. It is needed if the names of three or more groups are in alphabetical
#'   order.
#' @param scores a list with the values of some dimensions' categories, by their names or numbers. A
#'   named vector is matched by its names. By default, categories that are numbers are their own
#'   scores, and others get 0, 1, 2, \dots. Levels or names that are merely alphabetical are no
#'   order: name their scores, or use an ordered factor or \code{\link{dp_reorder}}.
#' @param formula such as \code{~ age * dose + age * status}, in the names or numbers of the
#'   dimensions. It means what it means to \code{glm}. With a factor or \code{cbind(yes, no)} on the
#'   left it is a logistic regression. \code{score(dose)} is a slope, and \code{I(score(dose)^2)}
#'   its square. With a column of counts on the left, \code{data} has one row for each cell. Or a
#'   matrix with a row for each cell.
#' @param weights the column of \code{data} that says how many people each row stands for. A model
#'   takes no survey weights.
#' @param data as \code{x}, or a data frame of factors.
#' @param against a larger model; by default the saturated one.
#' @param offset a logarithm for each cell. \code{-Inf} marks a structural zero. An array is matched
#'   by its dimnames. A plain vector follows the cells of a table in R's order, or the rows of a
#'   data frame with counts on the left of the formula; with \code{cbind(yes, no)} it is added to
#'   the log odds. An offset gets no noise, so take it from public figures.
#' @param epsilon,delta,... as for \code{\link{dp_chisq_test}}. Give \code{by} for a batch.
#' @return An \code{htest}, as from \code{\link{dp_chisq_test}}, with the effect that belongs to the
#'   test. That of \code{dp_loglm} has \link[=dp_loglm_methods]{the methods of a glm}. If \code{against}
#'   adds one column, its \code{estimate} is that column's coefficient. \code{plot} draws a model or
#'   a test within 2 x 2 strata as a forest of odds ratios.
#' @examplesIf dp_available()
#' release <- dp_release(UCBAdmissions, epsilon = 1, noise = "zero-sum")
#' dp_mantelhaen_test(release)
#' dp_equal_odds_test(release)
#' dp_loglm(Admit ~ Dept, release, against = Admit ~ Dept + Gender)
#' dp_trend_test(dp_reorder(dp_marginal(release, c("Dept", "Admit")), "Dept", LETTERS[1:6]))
#' dp_prop_trend_test(c(29, 75, 51, 45), c(415, 355, 138, 67), epsilon = 1)
#' dp_mcnemar_test(rbind(c(794, 150), c(86, 570)), epsilon = 1)
#' dp_hardy_weinberg_test(c(AA = 298, Aa = 489, aa = 213), epsilon = 1)
#' @rdname dp_models
#' @order 1
#' @export
dp_mantelhaen_test <- function(x, y = NULL, z = NULL, epsilon = NULL, delta = NULL, ...) {
  name <- safe_name(substitute(x), if (!is.null(y)) substitute(y))
  strata_test("mantel-haenszel", x, y, z, epsilon, delta, name, ...)
}

#' @rdname dp_models
#' @export
dp_equal_odds_test <- function(x, y = NULL, z = NULL, epsilon = NULL, delta = NULL, ...) {
  name <- safe_name(substitute(x), if (!is.null(y)) substitute(y))
  strata_test("equal-odds", x, y, z, epsilon, delta, name, ...)
}

#' @rdname dp_models
#' @export
dp_mcnemar_test <- function(x, y = NULL, epsilon = NULL, delta = NULL, ...) {
  name <- safe_name(substitute(x), if (!is.null(y)) substitute(y))
  model_test("symmetry", with_factors(x, y = y), epsilon, delta, test_settings(...), name)
}

#' @rdname dp_models
#' @export
dp_hardy_weinberg_test <- function(x, epsilon = NULL, delta = NULL, ...) {
  model_test("hardy-weinberg", x, epsilon, delta, test_settings(...), safe_name(substitute(x)))
}

as_scores <- function(scores) {
  if (is.null(scores)) return(NULL)
  if (!is.list(scores) || is.null(names(scores))) fail("scores must be a named list, such as list(dose = c(0, 10, 40))")
  each <- function(x) {
    if (is.null(names(x))) as_sequence(x) else tagged("named", names = as_text(names(x)), values = as_sequence(x))
  }
  tagged("scores", axes = named_axes(scores), values = unname(lapply(scores, each)))
}

#' @rdname dp_models
#' @export
dp_trend_test <- function(x, y = NULL, scores = NULL, epsilon = NULL, delta = NULL, ...) {
  name <- safe_name(substitute(x), if (!is.null(y)) substitute(y))
  model_test("trend", with_factors(x, y = y), epsilon, delta, test_settings(...), name, scores = as_scores(scores))
}

# The sizes `n` are public, as those of groups are.
#' @rdname dp_models
#' @export
dp_prop_trend_test <- function(x, n, score = seq_along(x), epsilon = NULL, delta = NULL, ...) {
  name <- safe_name(substitute(x), substitute(n))
  settings <- test_settings(...)
  settings$request$by_rows <- TRUE
  counts <- structure(with_failures(x, NULL, n)[, 2:1, drop = FALSE], declared = TRUE)
  attr(counts, "in_order") <- !missing(score)
  if (is.null(rownames(counts))) score <- unname(score)
  model_test("trend", counts, epsilon, delta, settings, name, scores = as_scores(list("1" = score)))
}

# The names and the numbers that stand as terms, and not within a function or as a power.
bare_terms <- function(part) {
  if (!is.call(part)) return(list(part))
  operator <- deparse1(part[[1]])
  if (!operator %in% c("+", "-", "*", ":", "/", "%in%", "(", "^")) return(list())
  do.call(c, lapply(as.list(part)[if (operator == "^") 2L else -1L], bare_terms))
}

# A formula crosses as text, and is never evaluated. As in MASS::loglm, numbers may be a table's
# dimensions. Beside names, 1 is the intercept.
model_text <- function(model, table) {
  if (is.matrix(model)) return(by_column(model, "model"))
  if (!inherits(model, "formula")) return(model)
  own <- axes_of(table)
  axes <- if (length(own) == 2L) c("row", "column") else paste("axis", seq_along(own) - 1L)
  axes <- ifelse(nzchar(own), own, axes[seq_along(own)])
  numbers <- unlist(Filter(is.numeric, bare_terms(model[[length(model)]])))
  alone <- length(model) == 2L && !length(all.vars(model))
  dimensions <- !inherits(table, "dp_rows") && (any(numbers > 1) || alone)
  if (dimensions && 1 %in% numbers && length(setdiff(all.vars(model[[length(model)]]), "."))) {
    fail("1 may be the intercept or the first dimension; use only names or only numbers in a formula")
  }
  named <- function(part, numbered) {
    if (numbered && is.numeric(part) && part %in% seq_along(axes)) return(as.name(axes[part]))
    if (!is.call(part)) return(part)
    inner <- if (identical(part[[1]], as.name("^"))) 2L else seq_along(part)[-1]
    for (k in inner) part[[k]] <- named(part[[k]], numbered || identical(part[[1]], as.name("score")))
    part
  }
  model <- named(unclass(model), dimensions)
  if (length(model) == 3L) model[[2]] <- named(model[[2]], TRUE)
  deparse1(model, backtick = TRUE)
}

# A column of numbers, or the sum or the difference of two.
column_in <- function(part, data) {
  if (is.name(part) && could_count(data[[paste(part)]])) return(data[[paste(part)]])
  if (!is.call(part) || length(part) != 3L || !deparse1(part[[1]]) %in% c("+", "-")) {
    fail("cbind takes two columns of counts, as in cbind(yes, no) or cbind(yes, n - yes)")
  }
  match.fun(deparse1(part[[1]]))(column_in(part[[2]], data), column_in(part[[3]], data))
}

# What a data frame's rows are, as glm reads them from the left of the formula and from `weights`,
# which names a column. Returns the rows, and the left side that the table's formula has.
model_rows <- function(data, formula, against, weights, settings) {
  left <- if (length(formula) == 3L) formula[[2]]
  models <- Filter(function(x) inherits(x, "formula"), list(formula, against))
  right <- lapply(models, function(x) x[[length(x)]])
  paired <- is.call(left) && identical(left[[1]], as.name("cbind"))
  counted <- is.name(left) && could_count(data[[paste(left)]])
  if (is.call(left) && deparse1(left[[1]]) == "/") fail("for a proportion, write cbind(yes, n - yes) and leave out weights")
  if (length(weights) && (paired || counted)) {
    fail("with weights, the left side must be a factor; for a proportion, write cbind(yes, no)")
  }
  counts <- c(weights, if (paired || counted) all.vars(left))
  used <- c(all.vars(left), unlist(lapply(right, all.vars)))
  used <- setdiff(if ("." %in% used) names(data) else intersect(names(data), used), counts)
  if (!length(used)) {
    fail("the formula names no factor of data. Name those that tell its rows apart; + x - x gives x no effect")
  }
  bare <- paste(do.call(c, lapply(right, bare_terms)))
  slopes <- Filter(function(x) could_count(data[[x]]), intersect(used, if ("." %in% bare) used else bare))
  rows_are <- if (paired) (if (is.null(against)) "cells") else if (counted) "all cells"
  options <- keywords(count_column = if (!paired) counts, rows_are = if (length(counts)) rows_are else "people")
  if (paired) {
    if (length(left) != 3L || !is.name(left[[2]])) column_in(left[1], data)
    options[c("successes", "trials")] <- list(paste(left[[2]]), deparse1(left))
    data[[options$trials]] <- column_in(left[[2]], data) + column_in(left[[3]], data)
    data[setdiff(counts, options$successes)] <- NULL
  }
  if (length(slopes <- setdiff(slopes, all.vars(left)))) {
    fail(
      slopes[1], " is numeric, so glm would fit a slope. Write score(", slopes[1], ") for that, or make ",
      "it a factor, with factor(x, levels = ...)"
    )
  }
  rows <- as_rows(data, used, c(settings$records, missing = settings$missing, options))
  list(
    rows = as_batch(rows, settings$by), left = if (paired) quote(outcome) else if (!counted) left,
    paired = paired, cells = paired || counted, counts = counts
  )
}

# Columns of counts are no axes, so `. - Freq` has nothing to remove.
without_counts <- function(part, counts) {
  if (!is.call(part) || !deparse1(part[[1]]) %in% c("+", "-", "(", "^")) return(part)
  part[[2]] <- without_counts(part[[2]], counts)
  removed <- length(part) == 3L && deparse1(part[[1]]) == "-" && deparse1(part[[3]]) %in% counts
  if (removed) part[[2]] else part
}

# A frame's offset as an array with dimnames. As in glm, a vector has a value for each row, and
# that of cbind(yes, no) is added to the log odds.
frame_offset <- function(offset, data, read) {
  if (is.null(offset)) return(NULL)
  axes <- if (is.null(read)) names(data) else setdiff(read$rows$variables, read$rows$options$by)
  outcome <- if (isTRUE(read$paired)) list(outcome = c("success", "failure"))
  if (setequal(names(dimnames(offset)), c(axes, names(outcome)))) return(offset)
  if (!isTRUE(read$cells) || !is.numeric(offset) || NROW(offset) != nrow(data) || length(offset) != nrow(data)) {
    fail(
      "offset must be an array with the dimnames ", toString(c(axes, names(outcome))), "; or, with ",
      "counts on the left of the formula, a number for each row of data"
    )
  }
  shared <- function(x) {
    if (length(unique(x)) > 1L) fail("rows with the same ", toString(axes), " are one cell, and must have one offset")
    x[1]
  }
  cells <- tapply(c(offset), lapply(as.list(data)[axes], factored), shared, default = 0)
  if (is.null(outcome)) return(cells)
  array(c(cells, numeric(length(cells))), c(dim(cells), 2L), c(dimnames(cells), outcome))
}

#' @rdname dp_models
#' @export
dp_loglm <- function(formula, data, against = NULL, offset = NULL, scores = NULL, epsilon = NULL,
                     delta = NULL, ..., weights = NULL) {
  name <- safe_name(substitute(data))
  settings <- test_settings(...)
  settings$words$counts <- "data"
  weighted <- substitute(weights)
  if (inherits(formula, "formula") && "offset" %in% all.names(formula)) fail("give the offset as the argument offset")
  columns <- all.vars(substitute(offset))
  computed <- if (is.data.frame(data) && length(columns) && all(columns %in% names(data))) substitute(offset)
  if (!is.null(computed)) offset <- eval(computed, data, parent.frame())
  if ((is.data.frame(data) || is_design(data)) && inherits(formula, "formula")) {
    weights <- eval(weighted, if (is_design(data)) data$variables else data, parent.frame())
    if (is_design(data) || !is.null(settings$records$weight_range)) { # They are no counts.
      if (is.name(weighted) && paste(weighted) %in% names(data)) weights <- paste(weighted)
      read <- from_design(data, c(settings$records, record_options(weights = weights)), settings$request$design_effect)
      data <- read$data
      settings$records <- read$options
      weights <- NULL
    }
    if (is.numeric(weights)) {
      column <- utils::tail(c("count", all.vars(weighted)), 1L)
      if (length(weights) != nrow(data)) fail("weights needs a count for each row of data")
      data[[column]] <- weights
      weights <- column
    }
    if (length(weights) > 1L) fail("weights must be the column of counts")
    read <- model_rows(data, formula, against, weights, settings)
    for (column in intersect(columns, read$counts)) {
      fail(
        "an offset is published without noise, so it cannot come from the counts in ", column, ". For a proportion, ",
        "write cbind(yes, no) on the left of the formula"
      )
    }
    with_left <- function(model) {
      if (!inherits(model, "formula")) return(model)
      if (length(model) == 3L && !identical(model[[2]], quote(.)) && !identical(model[[2]], formula[[2]])) {
        fail("against must have the same left side as formula")
      }
      structure(as.call(c(as.name("~"), read$left, without_counts(model[[length(model)]], read$counts))), class = "formula")
    }
    against <- with_left(against)
    formula <- with_left(formula)
    offset <- frame_offset(offset, data, read)
    data <- read$rows
    # glm models the odds of a success.
    if (read$paired) {
      settings$request$sums <- list(tagged("step", method = "reorder", arguments = list(-1L, list("failure", "success"))))
    }
  } else if (!is.null(weighted)) {
    fail("weights goes with a formula and a data frame; a table holds its counts")
  } else if (is.data.frame(data) && !all(vapply(data, could_count, NA))) {
    offset <- frame_offset(offset, data, NULL)
  }
  result <- model_test(
    "loglinear", data, epsilon, delta, settings, name,
    model = model_text(formula, data), against = model_text(against, data),
    offset = as_offset(offset, data), scores = as_scores(scores)
  )
  if (is.data.frame(result)) return(result)
  attr(result, "again")$offset <- computed
  structure(result, class = c("dp_loglm", class(result)))
}
