# The default tests.

# For a batch, a data frame with a row for each table.
as_htest <- function(reply, data_name) {
  if (!is.null(reply$columns)) {
    return(structure(
      as_frame(reply$columns),
      method = reply$method, privacy = reply$privacy, release = new_release(reply$release),
      class = c("dp_tests", "data.frame")
    ))
  }
  result <- c(
    keywords(statistic = c("X-squared" = reply$statistic), parameter = c(df = reply$parameter)),
    Filter(Negate(is.null), reply$values),
    lapply(reply$tables, unflatten)
  )
  if (result$alternative != "two.sided") names(result$statistic) <- "z"
  if (is.null(result$observed)) names(result$statistic) <- "noisy statistic"
  result$strata <- unlist(reply$strata)
  if (!is.null(reply$effect)) {
    effects <- as_effects(reply$effect)
    # Of two shares, the first says all.
    if (nrow(effects) <= 2L) {
      effects <- effects[1, ]
      result$conf.int <- structure(c(effects$conf.low, effects$conf.high), conf.level = reply$effect$level)
    }
    result$estimate <- stats::setNames(effects$estimate, effects$term)
  }
  if (!is.null(data_name)) result$data.name <- data_name
  result$release <- new_release(reply$release)
  result$method <- reply$title
  result$details <- unlist(Filter(nzchar, reply$details))
  structure(result, class = c("dp_htest", "htest"))
}

#' @rdname plot.dp_htest
#' @export
print.dp_htest <- function(x, ...) {
  details <- if (length(x$details)) strwrap(paste0(names(x$details), ": ", x$details), exdent = 2)
  lines <- c(privacy_lines(x$privacy, "privacy:"), details)
  text <- utils::capture.output(print(structure(unclass(x), class = "htest"), ...))
  writeLines(append(text, lines, after = grep("^data: ", text)[1] - 1L))
  invisible(x)
}

# Each clause of a guarantee gets a line of its own.
privacy_lines <- function(privacy, name = "Privacy:") {
  if (is.null(privacy)) return(NULL)
  clauses <- strsplit(privacy, "; ", fixed = TRUE)[[1]]
  paste(c(name, rep(strrep(" ", nchar(name)), length(clauses) - 1L)), clauses)
}

with_dimnames <- function(result, counts) {
  same <- identical(dim(counts), dim(result$observed))
  if (same && !is.null(dim(counts))) {
    parts <- c("observed", "expected", "residuals", "stdres", "cell.p.values")
    for (part in intersect(parts, names(result))) {
      dimnames(result[[part]]) <- dimnames(counts)
    }
  }
  result
}

python_alternative <- function(alternative) {
  if (!is.null(alternative)) {
    chartr(".", "-", match.arg(alternative, c("two.sided", "less", "greater")))
  }
}

# The arguments that tests take through `...`, those of chisq.test among them.
test_settings <- function(..., statistic = NULL, method = NULL, alpha = NULL, n_resamples = B,
                          workers = NULL, rho = NULL, discrete = NULL, calibration = NULL,
                          missing = "error", trials = NULL, are_counts = FALSE, noise = NULL,
                          neighbors = NULL, alternative = NULL, given = NULL, precision = NULL,
                          by = NULL, person = NULL, budget = NULL, statistic_only = FALSE,
                          categories_are_public = FALSE, B = NULL, simulate.p.value = NULL, correct = FALSE,
                          fixed = NULL, keep = NULL, weights = NULL, weight_range = NULL,
                          trim_weights = NULL, design_effect = NULL, complete = NULL, data = NULL) {
  if (...length()) fail("unused argument: ", toString(c(...names(), "unnamed")[1]))
  if (!isFALSE(correct)) fail("the continuity correction does not apply to noisy counts")
  if (length(B) && !identical(n_resamples, B)) fail("B and n_resamples are one setting; give one")
  if (length(method) && length(simulate.p.value) && simulate.p.value == (method == "asymptotic")) {
    fail("method and simulate.p.value disagree; give one")
  }
  if (is.null(method) && isFALSE(simulate.p.value)) method <- "asymptotic"
  list(
    options = keywords(
      statistic = statistic, method = method, alpha = alpha, n_resamples = n_resamples,
      alternative = python_alternative(alternative), given = as_axis(given), precision = precision,
      workers = workers, rng = if (!identical(method, "asymptotic")) draw_seed()
    ),
    noise = keywords(
      rho = rho, discrete = discrete, calibration = calibration, noise = noise, neighbors = neighbors
    ),
    request = keywords(
      are_counts = are_counts, categories_are_public = categories_are_public,
      budget = as_budget(budget), statistic_only = statistic_only, fixed = as_fixed(fixed),
      design_effect = design_effect
    ),
    missing = missing, trials = trials, by = by, data = data,
    records = record_options(person, keep, weights, weight_range, trim_weights, complete),
    words = keywords(counts = "x", releases = "x", p0 = "p", n_resamples = if (!is.null(B)) "B")
  )
}

# A three-way table is a batch along its last dimension, unless it is to be tested whole.
test_counts <- function(x, y, settings, whole = FALSE) {
  x <- true_counts(x, y, settings)
  stacked <- length(axes_of(x)) == 3L && !whole && is.null(settings$options$given)
  as_batch(x, if (is.null(settings$by) && stacked) 3L else settings$by)
}

# `x` is what as_data takes. Without a test, the reply has the release alone.
run_job <- function(test, x, epsilon, delta, settings) {
  listed <- is.list(x) && !inherits(x, "dp_rows")
  if (listed && length(given <- c(keywords(by = settings$by, data = settings$data), settings$records))) {
    fail("x is counted already; leave out ", paste(names(given), collapse = " and "))
  }
  request <- keywords(
    test = test, data = as_data(x), options = if (!is.null(test)) settings$options,
    noise = do.call(keywords, c(list(epsilon = epsilon, delta = delta), settings$noise)),
    batched = isTRUE(attr(x, "batched")), words = settings$words
  )
  do.call(serve, c("job", request, settings$request))
}

# The nulls of a batch run along the last dimension.
as_null <- function(p, x) {
  batched <- isTRUE(if (is_release(x)) x$batched else attr(x, "batched"))
  if (batched && length(dim(p)) == length(axes_of(x))) p <- as_batch(p, length(dim(p)))
  as_cells(p, x, "p")
}

#' Differentially private chi-squared tests
#'
#' Adds privacy noise to counts, and tests them in a way that allows for the noise.
#' \code{dp_chisq_test} tests goodness of fit for a vector and independence for a table.
#' \code{dp_homogeneity_test} compares groups whose sizes are public, as in an A/B test.
#'
#' @param x counts as a vector, matrix, \code{table} or \code{xtabs}; a factor; or a
#'   \code{\link{dp_release}}. For \code{dp_homogeneity_test}, a table with a row for each group, a
#'   factor of groups, or a list with the counts or the release of each group. A formula such as
#'   \code{~ sex + vote} names factors of \code{y}.
#' @param y a second factor. After a formula, a data frame with a row for each person, or a design
#'   from \code{survey::svydesign} or \code{survey::svrepdesign}; it may be named \code{data}.
#' @param p the null probabilities, equal by default. Names are matched to those of \code{x}. Given
#'   with a table, it asks for goodness of fit.
#' @param rescale.p whether to divide \code{p} by its sum.
#' @param epsilon the privacy to spend; smaller is more private. Leave it out for a release.
#' @param delta selects Gaussian noise in place of Laplace noise.
#' @param ... \code{alternative}, for one degree of freedom, as in \code{prop.test}; \code{given},
#'   the name or number of the dimension of the strata in a three-way table; \code{statistic},
#'   \code{"projected"}, \code{"pearson"}, or a function of an array of tables along its last
#'   dimension and of their fitted counts, which returns a value for each; \code{method},
#'   \code{"monte-carlo"}, \code{"adaptive"} or \code{"asymptotic"}; \code{precision}, the relative
#'   standard error of an adaptive p-value, 0.1; \code{n_resamples}, 9999; \code{alpha}, 0.05;
#'   \code{statistic_only = TRUE}, which releases the statistic and no table, often with far more
#'   power; \code{workers}; and \code{noise}, \code{neighbors}, \code{rho}, \code{discrete},
#'   \code{calibration}, \code{missing}, \code{trials}, \code{by}, \code{person}, \code{budget},
#'   \code{keep}, \code{complete}, \code{weights}, \code{weight_range}, \code{trim_weights},
#'   \code{design_effect}, \code{fixed}, \code{categories_are_public} and \code{are_counts} as for
#'   \code{\link{dp_release}}. \code{B}, \code{simulate.p.value} and \code{correct = FALSE} mean
#'   what they do in \code{\link[stats]{chisq.test}}.
#' @details Every call on true counts spends \code{epsilon} again. To run several tests for the
#'   price of one, pass a release, such as the \code{release} of an earlier result.
#'
#' The total, the dimnames and the levels of factors are published as they are. Declare levels from
#'   the design of the study: \code{factor(x)} and \code{table(x)} read them from the data, which
#'   reveals that a rare one exists. Character vectors are refused for that reason.
#'
#' The Monte Carlo test holds its level exactly for goodness of fit, and approximately otherwise.
#' @return An \code{htest} with the components of \code{chisq.test}. None holds the true counts.
#'   \item{observed, expected}{the noisy counts, and those expected under the null.}
#'   \item{residuals}{their difference over the root of the expected count plus the noise variance;
#'   absent with weights or a design effect.}
#'   \item{stdres}{standardised residuals that allow for the noise.} \item{cell.p.values}{for each
#'   residual, adjusted for looking at every cell.} \item{estimate, conf.int}{a share, the risk
#'   difference of a 2 by 2 table, or Cramer's V, with its interval at the level \code{1 - alpha},
#'   which has one bound if the test has one side; see \code{\link{dp_estimate}}.}
#'   \item{strata}{with \code{given}, each stratum's part of the statistic.} \item{data.name}{the
#'   expression passed, if it is made only of names; otherwise the table's shape.}
#'   \item{privacy}{the guarantee, in words.} \item{reject, critical.value, inconclusive}{the
#'   decision at \code{alpha}.} \item{release}{the release, or a list with one for each group.}
#'   \item{p.value.stderr}{the standard error of a simulated p-value.}
#'
#' With \code{statistic_only}, there are no counts, residuals or estimates. The \code{release} then
#'   holds the noisy statistic, which can be saved, and read again by the same test.
#'
#' A three-way table without \code{given} or \code{p} is a batch of tables along its last dimension.
#'   A batch gives a data frame with a row for each table, and p-values adjusted by Holm's rule and
#'   by Benjamini and Hochberg's. Its attributes hold the \code{release} and the \code{privacy}.
#' @references Kifer and Rogers (2017), A new class of private chi-square tests, arXiv:1610.07662.
#' @section Random numbers:
#' \code{set.seed} fixes the Monte Carlo replicates, so a test of a release can be repeated exactly.
#' It never fixes the privacy noise, which comes from a secure source: anyone who knew or guessed
#' the seed could subtract the noise and read the true counts.
#' @examplesIf dp_available()
#' admissions <- margin.table(UCBAdmissions, c(2, 1))
#' result <- dp_chisq_test(admissions, epsilon = 1, noise = "zero-sum")
#' result
#' result$stdres
#'
#' # The same noisy table again, at no further cost.
#' dp_chisq_test(result$release, statistic = "pearson")
#'
#' dp_chisq_test(c(315, 108, 101, 32), p = c(9, 3, 3, 1), rescale.p = TRUE, epsilon = 1)
#' dp_homogeneity_test(rbind(A = c(120, 880), B = c(170, 830)), epsilon = 1, delta = 1e-6)
#' @order 1
#' @export
dp_chisq_test <- function(x, y = NULL, p = NULL, rescale.p = FALSE, epsilon, delta = NULL, ...) {
  data_name <- safe_name(substitute(x), if (!is.null(y)) substitute(y))
  settings <- test_settings(...)
  if (is_release(x) && !is.null(y)) fail("x is a release already; leave out y")
  if (!is_release(x)) x <- test_counts(x, y, settings, whole = !is.null(p))
  batched <- isTRUE(if (is_release(x)) x$batched else attr(x, "batched"))
  test <- if (length(axes_of(x)) - batched < 2L || !is.null(p)) "gof" else "independence"
  if (is_release(x) && is.null(p) && !is.null(x$statistic)) {
    test <- if (x$test == "gof") "gof" else "independence"
  }
  if (isTRUE(attr(x, "one_line")) && is.null(p)) {
    warning(warningCondition(
      "x has one row or one column, so this tests for equal probabilities, not for independence",
      class = "dpchisq_warning"
    ))
  }
  if (test == "gof") {
    settings$options <- c(settings$options, keywords(p0 = as_null(p, x), rescale = rescale.p))
  }
  reply <- run_job(test, x, if (!missing(epsilon)) epsilon, delta, settings)
  result <- with_dimnames(as_htest(reply, data_name), if (is_release(x)) x$counts else x)
  if (is.null(settings$options$given)) result else with_refit(result, test, settings)
}

#' @rdname dp_chisq_test
#' @export
dp_homogeneity_test <- function(x, y = NULL, epsilon, delta = NULL, ...) {
  data_name <- safe_name(substitute(x), if (!is.null(y)) substitute(y))
  settings <- test_settings(...)
  listed <- is.list(x) && !is.data.frame(x) && !is_design(x)
  if (!listed) x <- test_counts(x, y, settings)
  reply <- run_job("homogeneity", x, if (!missing(epsilon)) epsilon, delta, settings)
  result <- as_htest(reply, data_name)
  if (is.data.frame(result) || is.null(result$observed)) return(result)
  if (listed) x <- do.call(rbind, lapply(result$release, `[[`, "counts"))
  with_dimnames(result, x)
}
