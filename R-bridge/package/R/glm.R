# The methods of a model. It holds its release and its options, from which Python answers each.

# A function is left out of the options, since its frame could hold true counts.
with_refit <- function(result, test, settings) {
  if (is.data.frame(result) || is.null(result$observed)) return(result)
  options <- Filter(Negate(is.function), settings$options)
  structure(result, again = list(test = test, options = options, found = new.env(parent = emptyenv())))
}

# Answers are kept, since some are simulated.
ask <- function(model, wanted, ..., keep = TRUE) {
  again <- attr(model, "again")
  if (is.null(again$test)) fail("this model is from an earlier dpchisq; fit it again to its $release, at no cost")
  key <- if (keep) deparse1(list(wanted, ...))
  if (keep && !is.null(again$found[[key]])) return(again$found[[key]])
  found <- serve(
    "model",
    wanted = wanted, test = again$test, data = as_data(unclass(model)$release), options = again$options, ...,
    words = list(confidence_level = "the level", data = "newdata", model = "each model", against = "the next model")
  )
  if (keep) again$found[[key]] <- found
  found
}

no_more <- function(...) {
  if (...length()) fail("unused argument: ", c(Filter(nzchar, ...names()), "one without a name")[1])
}

yes_or_no <- function(x) {
  if (!isTRUE(x) && !isFALSE(x)) fail(deparse1(substitute(x)), " must be TRUE or FALSE")
  x
}

coefficient_table <- function(model, level = NULL, tests = FALSE) {
  columns <- ask(model, "table", level = level, tests = tests)
  structure(as_frame(columns[names(columns) != "about"]), about = columns$about)
}

#' Methods for Private Models
#'
#' @description
#' These work as they do for \code{\link{glm}}, and agree with it where there is next to no noise.
#' They allow for the noise, and cost no privacy. Factors have treatment contrasts, ordered ones too.
#'
#' A penalty keeps the coefficients finite where noise empties a cell. Their intervals and p-values
#' come from simulating a score test, more precisely if \code{n_resamples} is raised. The smallest
#' p-values are upper bounds. Standard errors are a large-sample approximation.
#'
#' A model keeps none of the rows of its data. So \code{fitted} and \code{predict} give a value for
#' each combination of categories, in the order of \code{expand.grid}, unless \code{newdata} is
#' given. \code{logLik}, \code{AIC} and \code{nobs} are those of a \code{glm} with a row for each
#' combination.
#'
#' @param object,x the value of \code{\link{dp_loglm}}.
#' @param parm the names or the numbers of some coefficients.
#' @param level,conf.level the level of the intervals.
#' @param conf.int whether to give intervals.
#' @param exponentiate whether to give odds ratios, or ratios of means, in place of their logarithms.
#' @param newdata a data frame with the model's variables. An offset that was computed from the
#'   columns of the data is computed from these. Any other stays with its combination of categories.
#' @param type for \code{predict}, \code{"link"} or \code{"response"}. For \code{residuals}, which
#'   gives one for each cell, \code{"pearson"}, \code{"standardized"} or \code{"response"}.
#' @param se.fit whether to give standard errors too.
#' @param test every choice gives the simulated score test, which stands in for the others.
#' @param ... for \code{anova}, larger models of the same release. For \code{print}, as for
#'   \code{\link{print.data.frame}} or \code{\link{printCoefmat}}. Anything else is an error.
#' @return As for \code{glm}. With more than two outcomes, predictions have a column for each.
#' @examplesIf dp_available()
#' release <- dp_release(UCBAdmissions, epsilon = 1, noise = "zero-sum")
#' model <- dp_loglm(Admit ~ Dept + Gender, release)
#' summary(model)
#' exp(confint(model, "GenderFemale"))
#' predict(model, data.frame(Dept = "A", Gender = c("Male", "Female")), type = "response")
#' anova(dp_loglm(Admit ~ Dept, release), model)
#' @name dp_loglm_methods
#' @order 1
#' @export
summary.dp_loglm <- function(object, ...) {
  no_more(...)
  table <- coefficient_table(object, 0.95, tests = TRUE)
  coefficients <- as.matrix(table[c("estimate", "std.error", "statistic", "p.value")])
  dimnames(coefficients) <- list(table$term, c("Estimate", "Std. Error", "z value", "Pr(>|z|)"))
  about <- list(
    method = object$method, p.value = object$p.value, privacy = object$privacy, coefficients = coefficients,
    note = attr(table, "about"), bound = max(table$p.value[table$p.value.is.bound], 0, na.rm = TRUE)
  )
  structure(c(about, overview(object)), class = "summary.dp_loglm")
}

heading <- function(x) c("", strwrap(x$method, prefix = "\t"), "", privacy_lines(x$privacy, "privacy:"), "")

overview <- function(model) {
  found <- ask(model, "glance")
  stats::setNames(found, chartr("_", ".", names(found)))
}

#' @rdname dp_loglm_methods
#' @export
print.summary.dp_loglm <- function(x, ...) {
  writeLines(heading(x))
  stats::printCoefmat(x$coefficients, ...)
  bounded <- if (x$bound > 0) sprintf(" The smallest, up to %.2g, are upper bounds.", x$bound)
  writeLines(c(
    "", strwrap(paste0("The p-values come from simulated score tests, and not from z.", bounded, " Coefficients: ", x$note, ".")), "",
    sprintf(
      "%17s: %.2f on %d degrees of freedom", c("Null deviance", "Residual deviance"),
      c(x$null.deviance, x$deviance), as.integer(c(x$df.null, x$df.residual))
    ),
    sprintf("AIC: %.2f", x$aic),
    if (x$df.residual > 0) paste("P-value for lack of fit:", format(x$p.value)), ""
  ))
  invisible(x)
}

#' @rdname dp_loglm_methods
#' @export
print.dp_loglm <- function(x, ...) {
  if (!isTRUE(x$parameter == 0)) print.dp_htest(x) else writeLines(heading(x))
  coefficients <- tryCatch(stats::coef(x), dpchisq_error = conditionMessage)
  if (is.character(coefficients)) {
    writeLines(strwrap(sprintf("(%s)", coefficients)))
  } else if (length(coefficients) > 13L) {
    writeLines("coef() gives its coefficients, and confint() simulates their intervals.")
  } else {
    table <- coefficient_table(x, 0.95)
    do.call(print, utils::modifyList(list(x = table, row.names = FALSE, digits = 3), list(...)))
    writeLines(strwrap(sprintf("(95%% intervals; %s)", attr(table, "about"))))
  }
  invisible(x)
}

#' @rdname dp_loglm_methods
#' @export
coef.dp_loglm <- function(object, ...) {
  no_more(...)
  table <- coefficient_table(object)
  stats::setNames(table$estimate, table$term)
}

#' @export
`[[.dp_loglm` <- function(x, i, ...) {
  if (identical(i, "coefficients")) coefficient_table(x, 0.95) else NextMethod()
}

#' @export
`$.dp_loglm` <- function(x, name) {
  if (startsWith(name, "coef") && startsWith("coefficients", name)) x[["coefficients"]] else NextMethod()
}

#' @rdname dp_loglm_methods
#' @export
confint.dp_loglm <- function(object, parm, level = 0.95, ...) {
  no_more(...)
  table <- coefficient_table(object, level)
  ends <- paste(format(50 * (1 + c(-level, level)), trim = TRUE, scientific = FALSE, digits = 3), "%")
  bounds <- matrix(c(table$conf.low, table$conf.high), ncol = 2L, dimnames = list(table$term, ends))
  if (missing(parm)) return(bounds)
  if (is.character(parm) && length(unknown <- setdiff(parm, table$term))) {
    fail(unknown[1], " is no coefficient; they are ", toString(table$term, 200))
  }
  bounds[parm, ]
}

#' @rdname dp_loglm_methods
#' @export
vcov.dp_loglm <- function(object, ...) {
  no_more(...)
  terms <- names(stats::coef(object))
  matrix(unlist(ask(object, "vcov")), length(terms), dimnames = list(terms, terms))
}

#' @rdname dp_loglm_methods
#' @export
predict.dp_loglm <- function(object, newdata = NULL, type = c("link", "response"), se.fit = FALSE, ...) {
  no_more(...)
  if (!is.null(newdata) && !is.data.frame(newdata <- as.data.frame(newdata))) fail("newdata must be a data frame")
  offset <- if (!is.null(newdata)) attr(object, "again")$offset
  for (absent in setdiff(all.vars(offset), names(newdata))) fail("newdata needs a column '", absent, "' for the offset")
  offset <- as.vector(eval(offset, newdata, parent.frame()))
  rows <- lapply(newdata[intersect(names(newdata), unlist(ask(object, "variables")))], function(x) {
    if (anyNA(x)) fail("newdata has a missing value")
    as_text(spelled(x))
  })
  if (!is.null(newdata)) rows$"(row)" <- as.list(seq_len(nrow(newdata)))
  found <- ask(
    object, "predict",
    kind = match.arg(type), rows = if (!is.null(newdata)) rows, offset = if (length(offset)) as.list(offset), keep = FALSE
  )
  outcomes <- unlist(found$outcomes)
  shaped <- function(values) {
    if (is.null(newdata)) {
      axes <- utils::head(lapply(values$categories, unlist), length(values$categories) - !is.null(outcomes))
      names <- do.call(paste, c(expand.grid(axes, stringsAsFactors = FALSE), sep = ":"))
      values <- values$values
    } else {
      names <- rownames(newdata)
    }
    values <- as.double(unlist(values))
    if (is.null(outcomes)) return(stats::setNames(values, names))
    matrix(values, ncol = length(outcomes), byrow = !is.null(newdata), dimnames = list(names, outcomes))
  }
  if (!yes_or_no(se.fit)) return(shaped(found$prediction))
  list(fit = shaped(found$prediction), se.fit = shaped(found$std_error), residual.scale = 1)
}

#' @rdname dp_loglm_methods
#' @export
fitted.dp_loglm <- function(object, ...) {
  no_more(...)
  stats::predict(object, type = "response")
}

#' @rdname dp_loglm_methods
#' @export
residuals.dp_loglm <- function(object, type = c("pearson", "standardized", "response"), ...) {
  no_more(...)
  switch(match.arg(type),
    pearson = object$residuals,
    standardized = object$stdres,
    response = object$observed - object$expected
  )
}

#' @rdname dp_loglm_methods
#' @export
anova.dp_loglm <- function(object, ..., test = c("Rao", "Chisq", "LRT")) {
  match.arg(test)
  models <- list(object, ...)
  if (!all(vapply(models, inherits, NA, "dp_loglm"))) fail("anova takes models from dp_loglm, and test")
  if (length(models) == 1L) {
    found <- ask(object, "anova")
    rows <- unlist(found$term)
    heading <- "Terms added sequentially (first to last)"
  } else {
    if (length(unique(lapply(models, function(x) as_data(x$release)))) > 1L) {
      fail("these models are of different releases. Make one with dp_release(), and fit each model to it")
    }
    each <- lapply(models, function(x) attr(x, "again")$options)
    if (length(unique(lapply(each, `[[`, "offset"))) > 1L) fail("the models must have the same offset")
    found <- ask(object, "compare", each = each, keep = FALSE)
    rows <- seq_along(models)
    said <- vapply(each, function(x) if (is.character(x$model)) x$model else "a design matrix", "")
    heading <- paste0("Model ", rows, ": ", said, collapse = "\n")
  }
  columns <- c(
    Df = "df", Deviance = "deviance", "Resid. Df" = "residual_df", "Resid. Dev" = "residual_deviance",
    Rao = "statistic", "Pr(>Chi)" = "pvalue"
  )
  if (length(models) > 1L) columns <- columns[c(3:4, 1:2, 5:6)]
  table <- data.frame(lapply(columns, function(x) unlist(found[[x]])), row.names = rows, check.names = FALSE)
  table[1, c("Df", "Deviance", "Rao", "Pr(>Chi)")] <- NA
  bounded <- unlist(found$pvalue_is_bound)
  least <- if (any(bounded)) paste0("; ", format(max(table[bounded, "Pr(>Chi)"])), " is the least that it shows")
  heading <- c("Analysis of Deviance Table\n", heading, paste0("P-values from simulating Rao's score test", least, "\n"))
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

#' @export
update.dp_loglm <- function(object, ...) {
  fail("fit the other model to this one's $release with dp_loglm, at no cost, and compare them with anova")
}

# drop1, add1 and step start by asking for these.
#' @export
terms.dp_loglm <- function(x, ...) update.dp_loglm(x)

#' @rdname dp_loglm_methods
#' @export
logLik.dp_loglm <- function(object, ...) {
  no_more(...)
  own <- overview(object)
  structure(own$log.likelihood, df = own$nobs - own$df.residual, nobs = own$nobs, class = "logLik")
}

#' @rdname dp_loglm_methods
#' @export
deviance.dp_loglm <- function(object, ...) {
  no_more(...)
  overview(object)$deviance
}

#' @rdname dp_loglm_methods
#' @export
df.residual.dp_loglm <- function(object, ...) {
  no_more(...)
  overview(object)$df.residual
}

#' @rdname dp_loglm_methods
#' @importFrom stats nobs
#' @export
nobs.dp_loglm <- function(object, ...) {
  no_more(...)
  overview(object)$nobs
}

#' @rdname dp_loglm_methods
#' @exportS3Method generics::tidy
tidy.dp_loglm <- function(x, conf.int = TRUE, conf.level = 0.95, exponentiate = FALSE, ...) {
  no_more(...)
  table <- coefficient_table(x, conf.level, tests = TRUE)
  scaled <- c("estimate", if (yes_or_no(conf.int)) c("conf.low", "conf.high"))
  if (yes_or_no(exponentiate)) table[scaled] <- exp(table[scaled])
  table[c("term", "estimate", "std.error", "statistic", "p.value", scaled[-1])]
}

#' @rdname dp_loglm_methods
#' @exportS3Method generics::glance
glance.dp_loglm <- function(x, ...) {
  no_more(...)
  own <- overview(x)
  names(own)[match(c("log.likelihood", "aic", "bic"), names(own))] <- c("logLik", "AIC", "BIC")
  data.frame(own, statistic = unname(x$statistic), p.value = x$p.value)
}

#' @rdname plot.dp_htest
#' @exportS3Method generics::tidy
tidy.dp_htest <- function(x, conf.int = TRUE, ...) {
  no_more(...) # broom's own method would pass over exponentiate and conf.level.
  table <- generics::tidy(structure(unclass(x), class = "htest"))
  if (yes_or_no(conf.int)) table else table[!startsWith(names(table), "conf.")]
}
