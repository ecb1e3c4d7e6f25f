# A release holds the text of its file, which is what Python reads, beside fields for people.

new_release <- function(described) {
  if (!is.null(described$groups)) {
    releases <- lapply(described$releases, new_release)
    groups <- as.list(described$groups)
    drawn <- if (described$together) lapply(releases, `[[`, "json")
    return(structure(releases, names = vapply(groups, as.character, ""), groups = groups, drawn = drawn))
  }
  structure(
    keywords(
      counts = if (!is.null(described$counts)) unflatten(described$counts),
      statistic = unlist(described$statistic), test = described[["test"]],
      n = described$n, privacy = described$privacy, design = described[["design"]],
      weighted.counts = if (!is.null(described[["weighted"]])) unflatten(described[["weighted"]]),
      fixed = if (!is.null(described[["fixed"]])) as.character(unlist(described[["fixed"]])),
      json = described$text, batched = if (described$batched) TRUE
    ),
    class = "dp_release"
  )
}

is_release <- function(x) inherits(x, "dp_release")

release_text <- function(release) {
  made <- new_release(serve("describe", release = tagged("release", text = release$json)))
  # Its words may be those of the version that saved it.
  numbers <- function(x) unname(unclass(x)[c("counts", "weighted.counts", "statistic", "n", "batched", "fixed")])
  if (!identical(numbers(release), numbers(made))) {
    fail("this release has been edited, which voids its description of the noise; use the one that was made")
  }
  release$json
}

# A release, or a list with one for each group.
released <- function(x) {
  if (!is.list(x) || !(is_release(x) || all(vapply(x, function(y) is.list(y) && !is.data.frame(y), NA)))) {
    fail(
      "a release is needed, not ", class(x)[1], "; pass true counts through dp_release(), ",
      "or counts that carry noise through noisy_release()"
    )
  }
  as_data(x)
}

#' Make, save and read a table of noisy counts
#'
#' A release is safe to publish, and testing it costs no more privacy. \code{dp_release} adds noise
#' to true counts. \code{noisy_release} wraps counts that were noised elsewhere. The files are those
#' of the Python package, and pass both ways unchanged.
#'
#' @param hidden,exact_zeros,unknown the range of true counts that were hidden, such as \code{c(1,
#'   7)}; whether a true 0 was shown as 0; a logical table of the cells that are missing whatever
#'   their size. With any of these no epsilon holds.
#' @param use_totals with \code{count_column}, as for \code{\link{read_published}}.
#' @param x,y,data true counts, factors, or a formula and its data, as for \code{\link{dp_chisq_test}}.
#' @param epsilon,delta the guarantee, for data sets of public size that differ in one person's
#'   record. \code{epsilon} alone gives Laplace noise of scale \code{2 / epsilon}; \code{delta}
#'   selects Gaussian noise.
#' @param rho zero-concentrated privacy by Gaussian noise, in place of \code{epsilon}.
#' @param noise the law by name: \code{"zero-sum"}, which keeps the total and is the best for small
#'   tables, \code{"laplace"}, \code{"gaussian"}, \code{"discrete-laplace"} or
#'   \code{"discrete-gaussian"}. Or what \code{\link{dp_split}} returns.
#' @param discrete whether the noise is whole numbers. By default it is not.
#' @param calibration \code{"analytic"} for the least Gaussian noise that suffices, or
#'   \code{"paper"}.
#' @param missing for factors: \code{"error"}; \code{"category"}, which adds the level
#'   \code{"(missing)"}; or \code{"drop"}, which makes the number of complete rows public.
#' @param trials if given, \code{x} holds successes out of these, as in \code{prop.test}.
#' @param categories_are_public vouches that the levels or the names in \code{x} were fixed without
#'   looking at the data. Otherwise a category of one to nine people is refused, since its label may
#'   reveal them.
#' @param are_counts vouches that \code{x} holds each person once. Otherwise input that may hold
#'   records, weights, totals or a key is refused, and so is a dimension of over 30 places without
#'   names. Noisy counts are screened for totals and for codes such as -99.
#' @param counts noisy counts, as published. \code{NA}, or text such as \code{"*"} or \code{"<10"},
#'   marks a suppressed count.
#' @param n the exact, public number of people, or \code{NULL} if it is unknown. Never the noisy
#'   total.
#' @param neighbors \code{"replace"} by default. \code{"add-remove"} protects whether a person took
#'   part, and publishes no total.
#' @param scale with \code{noise}, in place of \code{epsilon}: one scale, or one for each row or
#'   cell.
#' @param round_to,clamped,threshold what was done after the noise, in this order: counts were
#'   rounded to a multiple, raised to 0, and suppressed if under the threshold.
#' @param halves where \code{round_to} sent a half: \code{"up"} or \code{"even"}. By default that is
#'   not known, and tests allow for both ways.
#' @param fixed the margins that the study's design fixed, by the names or numbers of their
#'   dimensions, not counting \code{by}. \code{character(0)} says none. By default they are not
#'   known, and tests allow for that, at some cost in power. \code{c("arm", "outcome")} is two
#'   margins, and \code{"hospital:arm"} is one joint margin. A named list gives totals, as in
#'   \code{list(arm = 20)} or \code{list(arm = c(new = 20, old = 30), "outcome")}; those of a batch
#'   may have its tables along a last dimension. Totals must be exact. They are published, outside
#'   the guarantee, and they give \code{n}. None is ever taken from true counts.
#' @param count_column if \code{counts} is a data frame with a row for each cell, its column of
#'   counts. The other columns are the variables.
#' @param by the name or number of a dimension along which the table is a batch of separate tables.
#'   The release has that dimension last.
#' @param person for factors, who each record belongs to, or the name of that column. Each person
#'   then counts once.
#' @param keep which of a person's records count: \code{"one"}, an arbitrary one, by default;
#'   \code{"first"}; \code{"last"}; or \code{"highest"}, which takes, for each factor apart, the last
#'   level that any of them has. For a logical, that is whether it was ever \code{TRUE}.
#' @param complete the names of the variables that everybody has. They get no level
#'   \code{"(missing)"}, and an \code{NA} in one is an error.
#' @param weights survey weights: one for each record, or their column, as \code{"w"} or
#'   \code{~ w}. A design of the package survey has its own, and its rows of weight 0 are left out.
#'   The release gains a last dimension of classes of weight, and its tests and estimates are of the
#'   weighted population.
#' @param weight_range the least and the largest weight that the survey's design allows. Weights
#'   need it, and it becomes public.
#' @param trim_weights \code{TRUE} moves a weight outside that range to the nearer end. Otherwise
#'   such a weight is an error.
#' @param design_effect what clustering adds to variances, as the survey's makers publish it. A
#'   design with clusters or replicate weights needs it.
#' @param budget a \code{\link{dp_budget}}, which is charged before any noise is drawn.
#' @param margin the names or numbers of the dimensions to keep, or the one to pool or reorder.
#' @param categories a named list with the categories of each pool, which stands where its first
#'   category stood. For \code{dp_reorder}, all the categories in their new order.
#' @param release,.release a release, or a named list with one for each group.
#' @param ... for each of some dimensions, the categories to keep, in their new order. A single one
#'   drops its dimension. How many people a selection holds is not public, so its \code{n} is
#'   unknown, unless the totals of a fixed margin give it.
#' @param file the path of a JSON file.
#' @param overwrite whether to replace an existing file. Noise cannot be drawn again for free.
#' @details \code{set.seed} has no effect on the noise, because anyone who knew the seed could
#'   subtract it.
#' @return A list of class \code{dp_release}, with \code{counts}, \code{n}, \code{privacy} and
#'   \code{json}, the text of its file. If its design is known, \code{fixed} names the fixed
#'   margins. With weights or a design effect, \code{design} says what its tests assume. A file of
#'   groups is read as a named list of them. \code{write_release} returns \code{release} invisibly.
#' @examplesIf dp_available()
#' release <- dp_release(margin.table(HairEyeColor, 1:2), epsilon = 1)
#' file <- tempfile(fileext = ".json")
#' write_release(release, file)
#' dp_chisq_test(read_release(file))
#' unlink(file)
#' dp_select(release, Hair = c("Black", "Blond"), Eye = "Blue")
#'
#' noisy_release(c(yes = 52.3, no = 46.1), n = 100, epsilon = 1)
#' @order 1
#' @export
dp_release <- function(x, y = NULL, epsilon = NULL, delta = NULL, rho = NULL, discrete = NULL,
                       calibration = "analytic", missing = "error", trials = NULL,
                       are_counts = FALSE, noise = NULL, neighbors = NULL, by = NULL,
                       person = NULL, budget = NULL, categories_are_public = FALSE, fixed = NULL,
                       keep = NULL, complete = NULL, weights = NULL, weight_range = NULL,
                       trim_weights = NULL, design_effect = NULL, data = NULL) {
  settings <- test_settings(
    rho = rho, discrete = discrete, calibration = calibration, noise = noise, neighbors = neighbors,
    are_counts = are_counts, categories_are_public = categories_are_public, budget = budget,
    fixed = fixed, missing = missing, trials = trials, person = person, keep = keep,
    complete = complete, weights = weights, weight_range = weight_range, trim_weights = trim_weights,
    design_effect = design_effect, data = data, method = "asymptotic"
  )
  if (!is_release(x)) x <- as_batch(true_counts(x, y, settings), by)
  new_release(run_job(NULL, x, epsilon, delta, settings)$release)
}

#' @rdname dp_release
#' @export
dp_marginal <- function(release, margin) {
  new_release(serve("marginal", release = released(release), axes = lapply(as_sequence(margin), as_axis)))
}

#' @rdname dp_release
#' @export
dp_merge <- function(release, margin, categories) {
  if (!is.list(categories) || is.null(names(categories))) {
    fail("categories must be a named list, such as list(new = c(\"old\", \"other\"))")
  }
  pools <- lapply(categories, as_text)
  new_release(serve("merge", release = released(release), axis = as_axis(margin), pools = pools))
}

#' @rdname dp_release
#' @export
dp_reorder <- function(release, margin, categories) {
  order <- as_text(categories)
  new_release(serve("reorder", release = released(release), axis = as_axis(margin), order = order))
}

#' @rdname dp_release
#' @export
dp_select <- function(.release, ...) {
  chosen <- list(...)
  if (is.null(names(chosen)) || !all(nzchar(names(chosen)))) {
    fail("name each dimension, as in dp_select(release, age = c(\"75-84\", \"85+\"), year = 2021)")
  }
  values <- unname(lapply(chosen, function(x) as_text(spelled(x))))
  new_release(serve("select", release = released(.release), axes = named_axes(chosen), values = values))
}

#' @rdname dp_release
#' @export
read_release <- function(file) new_release(serve("read", path = path.expand(file)))

#' @rdname dp_release
#' @export
write_release <- function(release, file, overwrite = FALSE) {
  serve("write", path = path.expand(file), release = released(release), overwrite = isTRUE(overwrite))
  invisible(release)
}

#' @rdname dp_release
#' @export
print.dp_release <- function(x, ...) {
  if (!is.null(x$statistic)) {
    cat("A noisy statistic, released alone, for the test", dQuote(x$test, FALSE), "\n")
    cat(privacy_lines(x$privacy), "", sep = "\n")
    print(x$statistic, ...)
    return(invisible(x))
  }
  people <- if (anyNA(x$n)) "an unknown number of" else format(x$n, scientific = FALSE)
  tables <- dim(x$counts)[length(dim(x$counts))]
  cat("Noisy counts of", if (isTRUE(x$batched)) c(tables, "tables\n") else c(people, "people\n"))
  cat(privacy_lines(x$privacy), sprintf("Design:  %s", x[["design"]]), "", sep = "\n")
  if (!is.null(x$weighted.counts)) writeLines("Their weighted totals:")
  print(if (is.null(x$weighted.counts)) x$counts else x$weighted.counts, ...)
  invisible(x)
}

#' @rdname plot.dp_htest
#' @export
as.data.frame.dp_release <- function(x, row.names = NULL, optional = FALSE, ...) {
  if (is.null(x$counts)) fail("this statistic was released alone, so there is no table")
  counts <- as.array(x$counts)
  if (is.null(dimnames(counts))) dimnames(counts) <- lapply(dim(counts), function(k) paste(seq_len(k)))
  as.data.frame(as.table(counts), row.names = row.names, ...)
}
