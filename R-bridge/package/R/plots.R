# Pictures. They draw only what a result holds, so they are as private as it is.

blue <- "#0072b2"
red <- "#d55e00"

clipped <- function(text, most = 40L) {
  end <- most %/% 2L - 1L # Labels that start alike differ at their ends.
  short <- paste0(substr(text, 1L, most - end - 3L), "...", substring(text, nchar(text) - end + 1L))
  ifelse(nchar(text) > most, short, text)
}

# Makes room for the labels down the side and for the guarantee, and then draws.
framed <- function(labels, title, privacy, draw) {
  size <- min(1, 30 / max(length(labels), 1L))
  caption <- if (length(privacy)) strwrap(paste("Privacy:", serve("caption", privacy = privacy)), 110)
  side <- max(graphics::strwidth(clipped(labels), "inches", cex = size), 0.4) + 0.4
  heading <- strwrap(title, 70)
  old <- graphics::par(mai = c(1, side, 0.5 + 0.2 * length(heading), 0.3), oma = c(0.8 * length(caption) + 0.3, 0, 0, 0))
  on.exit(graphics::par(old))
  draw()
  graphics::axis(2, rev(seq_along(labels)), clipped(labels), las = 1, tick = FALSE, cex.axis = size, gap.axis = -1)
  graphics::mtext(paste(heading, collapse = "\n"), 3, -1.5 - length(heading), outer = TRUE, font = 2)
  if (length(caption)) graphics::mtext(caption, 1, 0.8 * seq_along(caption) - 0.8, outer = TRUE, cex = 0.7)
}

forest <- function(labels, estimate, low, high, title, privacy, measure, none, marked = FALSE, ..., main = title, xlim = NULL) {
  ratio <- identical(none, 1)
  values <- c(estimate, low, high, none)
  ends <- if (is.null(xlim)) range(values[is.finite(values) & (values > 0 | !ratio)]) else xlim
  rows <- rev(seq_along(labels))
  estimate[ratio & estimate <= 0] <- NA # It is off the scale, as its interval's arrow shows.
  framed(labels, main, privacy, function() {
    settings <- list(
      x = estimate, y = rows, xlim = ends, ylim = c(0.5, length(rows) + 0.5), xlab = measure,
      ylab = "", yaxt = "n", bty = "n", pch = 15, col = ifelse(marked, red, blue),
      log = if (ratio) "x" else ""
    )
    do.call(graphics::plot, utils::modifyList(settings, list(...)))
    graphics::segments(pmax(low, ends[1]), rows, pmin(high, ends[2]), rows, col = ifelse(marked, red, blue))
    graphics::points(rep(ends[1], sum(low < ends[1])), rows[low < ends[1]], pch = "<", col = blue)
    graphics::points(rep(ends[2], sum(high > ends[2])), rows[high > ends[2]], pch = ">", col = blue)
    if (!is.null(none)) graphics::abline(v = none, lty = 2)
  })
}

#' @rdname plot.dp_htest
#' @export
plot.dp_estimate <- function(x, ...) {
  title <- paste(c(attr(x, "measure"), x$about[1]), collapse = ", ")
  measure <- paste0("estimate, with its ", 100 * attr(x, "level"), "% interval")
  forest(x$term, x$estimate, x$conf.low, x$conf.high, title, attr(x, "privacy"), measure, attr(x, "none"), ...)
  invisible(x)
}

#' @rdname dp_survey
#' @export
plot.dp_survey <- function(x, ...) {
  labels <- if (is.null(x$wording)) x$question else x$wording
  if (!is.null(x$against)) labels <- paste(clipped(labels, 28L), "by", x$against)
  title <- paste0("Each question, ", attr(x, "design"), " (orange: rejected after correction)")
  if (is.null(x$cramers.v)) {
    logs <- -log10(x$adjusted.p.value)
    forest(labels, logs, logs, logs, title, attr(x, "privacy"), "-log10 of the adjusted p-value", NULL, x$reject, ...)
  } else {
    forest(labels, x$cramers.v, x$low, x$high, title, attr(x, "privacy"), "Cramer's V", 0, x$reject, ...)
  }
  invisible(x)
}

named_or_numbered <- function(names, count) if (is.null(names)) paste(seq_len(count)) else names

residual_grid <- function(residuals, title, privacy, ...) {
  rows <- named_or_numbered(rownames(residuals), nrow(residuals))
  columns <- named_or_numbered(colnames(residuals), ncol(residuals))
  reach <- max(abs(residuals), 4)
  framed(rows, title, privacy, function() {
    shown <- t(residuals[rev(seq_along(rows)), , drop = FALSE])
    graphics::image(
      seq_along(columns), seq_along(rows), shown,
      zlim = c(-reach, reach), col = grDevices::colorRampPalette(c(blue, "white", red))(101),
      axes = FALSE, ylab = "", xlab = "standardised residuals: orange is more than expected", ...
    )
    graphics::axis(1, seq_along(columns), clipped(columns, max(60L %/% length(columns), 5L)), tick = FALSE)
    if (length(shown) <= 200L) {
      graphics::text(row(shown), col(shown), sprintf("%+.1f", shown), cex = min(1, 25 / length(rows)))
    }
  })
}

#' Showing Tests, Estimates and Releases
#'
#' @description
#' A test of groups with two outcomes is drawn as each group's rate with its interval, a table as a
#' grid of standardised residuals, and one variable as its counts against the expected ones.
#' Estimates are drawn as a forest plot, and so are the odds ratios of a model or of 2 x 2 strata.
#' Each picture carries its guarantee, rounded upward.
#'
#' A test prints its guarantee under its title. \code{as.data.frame} gives a release's noisy counts,
#' with a row for each cell.
#'
#' @param x a test, the value of \code{\link{dp_estimate}}, or a release.
#' @param conf.int whether to give the interval.
#' @param conf.level the level of the intervals that are drawn.
#' @param row.names,optional as for \code{\link{as.data.frame}}.
#' @param ... passed on to the graphics, or to the usual method.
#' @return \code{x}, invisibly; or a data frame with the counts in \code{Freq}.
#' @examplesIf dp_available()
#' release <- dp_release(margin.table(HairEyeColor, 1:2), epsilon = 1)
#' plot(dp_chisq_test(release))
#' plot(dp_estimate(dp_marginal(release, "Hair"), "proportions"))
#' head(as.data.frame(release))
#' @order 1
#' @export
plot.dp_htest <- function(x, conf.level = 0.95, ...) {
  interval <- paste0(", with its ", format(100 * conf.level), "% interval")
  if (is.null(x$observed)) fail("this statistic was released alone, so there is no table to draw")
  axes <- names(dimnames(x$observed))
  compared <- if (length(axes) && all(nzchar(axes))) paste(axes, collapse = " by ") else x$data.name
  title <- paste0(compared, ": p-value ", format.pval(x$p.value, 2))
  ratios <- if (!is.null(attr(x, "again"))) ask(x, "forest", level = conf.level)
  if (!is.null(ratios)) {
    found <- as_effects(ratios)
    title <- paste(c(if (!inherits(x, "dp_loglm")) paste0(title, ";"), ratios$measure, ratios$about), collapse = " ")
    measure <- paste0(ratios$measure, interval)
    forest(found$term, found$estimate, found$conf.low, found$conf.high, title, x$privacy, measure, 1, ...)
  } else if (!is_release(x$release) && length(dim(x$observed)) == 2L && ncol(x$observed) == 2L) {
    rates <- dp_estimate(x$release, "proportions", conf.level)[c(TRUE, FALSE), ]
    event <- named_or_numbered(colnames(x$observed), 2L)[1]
    forest(
      names(x$release), rates$estimate, rates$conf.low, rates$conf.high, title, x$privacy,
      paste0("share of ", event, interval), NULL, ...
    )
  } else if (!missing(conf.level)) {
    fail("this picture has no intervals; leave out conf.level")
  } else if (length(dim(x$observed)) > 1L) {
    residuals <- x$stdres
    if (length(dim(residuals)) > 2L) residuals <- as.matrix(stats::ftable(as.table(residuals)))
    residual_grid(residuals, title, x$privacy, ...)
  } else {
    labels <- named_or_numbered(names(x$observed), length(x$observed))
    framed(labels, title, x$privacy, function() {
      rows <- rev(seq_along(labels))
      graphics::plot(
        x$observed, rows, xlim = range(0, x$observed, x$expected, na.rm = TRUE), type = "n", yaxt = "n",
        ylim = c(0.5, length(rows) + 0.5), ylab = "", xlab = "people: expected (bars) and noisy (points)",
        bty = "n", ...
      )
      graphics::rect(0, rows - 0.4, x$expected, rows + 0.4, col = "#c9d6df", border = NA)
      graphics::points(x$observed, rows, pch = 19, col = blue)
    })
  }
  invisible(x)
}
