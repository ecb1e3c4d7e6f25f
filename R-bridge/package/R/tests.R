# The default tests.

as_htest <- function(reply, data_name, groups = NULL) {
  result <- c(
    keywords(statistic = c("X-squared" = reply$statistic), parameter = c(df = reply$parameter)),
    reply$values,
    lapply(reply$tables, unflatten)
  )
  if (!is.null(data_name)) result$data.name <- data_name
  releases <- lapply(reply$releases, new_release)
  result$release <- if (is.null(groups)) releases[[1]] else stats::setNames(releases, groups)
  structure(result, class = "htest")
}

with_dimnames <- function(result, counts) {
  if (identical(dim(counts), dim(result$observed)) && !is.null(dim(counts))) {
    for (part in c("observed", "expected", "residuals", "stdres")) {
      dimnames(result[[part]]) <- dimnames(counts)
    }
  }
  result
}

# The arguments that tests take through `...`, those of chisq.test among them.
test_settings <- function(..., statistic = NULL, method = NULL, alpha = NULL, n_resamples = B,
                          workers = NULL, rho = NULL, discrete = NULL, calibration = NULL,
                          missing = "error", B = NULL, simulate.p.value = NULL, correct = FALSE) {
  if (...length()) fail("unused argument: ", toString(c(...names(), "unnamed")[1]))
  if (!isFALSE(correct)) fail("the continuity correction does not apply to noisy counts")
  if (is.null(method) && isFALSE(simulate.p.value)) method <- "asymptotic"
  list(
    options = keywords(
      statistic = statistic, method = method, alpha = alpha, n_resamples = n_resamples,
      workers = workers, rng = if (!identical(method, "asymptotic")) draw_seed()
    ),
    noise = keywords(rho = rho, discrete = discrete, calibration = calibration),
    missing = missing
  )
}

# `data` is a list of releases, or of tables of true counts.
run_test <- function(test, data, epsilon, delta, settings, groups = NULL) {
  noise <- c(keywords(epsilon = epsilon, delta = delta), settings$noise)
  if (any(vapply(data, is_release, NA))) {
    if (length(noise)) fail("a release carries its noise already; leave out ", names(noise)[1])
    texts <- unname(lapply(data, release_text))
    return(serve("test", test = test, options = settings$options, texts = texts, groups = groups))
  }
  tables <- unname(lapply(data, flatten, "x"))
  serve(
    "test",
    test = test, options = settings$options, tables = tables, noise = noise, groups = groups
  )
}

dp_chisq_test <- function(x, y = NULL, p = NULL, rescale.p = FALSE, epsilon, delta = NULL, ...) {
  data_name <- safe_name(substitute(x), if (!is.null(y)) substitute(y))
  settings <- test_settings(...)
  if (is_release(x) && !is.null(y)) fail("x is a release already; leave out y")
  if (!is_release(x)) x <- true_counts(x, y, settings$missing)
  counts <- if (is_release(x)) x$counts else x
  test <- if (length(dim(counts)) < 2L || !is.null(p)) "gof" else "independence"
  if (test == "gof") {
    settings$options <- c(settings$options, keywords(p0 = flatten(p, "p"), rescale = rescale.p))
  }
  reply <- run_test(test, list(x), if (!missing(epsilon)) epsilon, delta, settings)
  with_dimnames(as_htest(reply, data_name), counts)
}

dp_homogeneity_test <- function(x, y = NULL, epsilon, delta = NULL, ...) {
  data_name <- safe_name(substitute(x), if (!is.null(y)) substitute(y))
  settings <- test_settings(...)
  if (is_release(x)) fail("x is one release; give a list with a release for each group")
  if (!is.list(x) || is.data.frame(x)) x <- true_counts(x, y, settings$missing)
  data <- if (is.list(x)) x else rows_of(x)
  groups <- group_names(data)
  reply <- run_test("homogeneity", data, if (!missing(epsilon)) epsilon, delta, settings, groups)
  result <- as_htest(reply, data_name, unlist(groups))
  if (is.list(x)) x <- do.call(rbind, lapply(result$release, `[[`, "counts"))
  with_dimnames(result, x)
}

rows_of <- function(counts) {
  if (length(dim(counts)) != 2L) fail("x must be a table with a row for each group")
  last <- nrow(counts)
  if (identical(rownames(counts)[last], "Sum") && all(2 * counts[last, ] == colSums(counts))) {
    fail("x ends with the margin 'Sum', which counts each person twice; remove it")
  }
  rows <- lapply(seq_len(nrow(counts)), function(i) {
    structure(counts[i, ], dropped = attr(counts, "dropped"))
  })
  names(rows) <- rownames(counts)
  # Groups are public, so it reveals nothing that nobody lacks one.
  if (isTRUE(sum(rows[["(missing)"]]) == 0)) rows[["(missing)"]] <- NULL
  rows
}
