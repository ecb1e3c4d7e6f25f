\name{plot.dp_htest}
\alias{plot.dp_htest}
\alias{plot.dp_estimate}
\alias{print.dp_htest}
\alias{as.data.frame.dp_release}
\title{Showing Tests, Estimates and Releases}
\description{
  A test of groups with two outcomes is drawn as each group's rate with its interval, a table as a
  grid of standardised residuals, and one variable as its counts against the expected ones.
  Estimates are drawn as a forest plot. Each picture carries its guarantee, rounded upward.

  A test prints its guarantee under its title. \code{as.data.frame} gives a release's noisy counts,
  with a row for each cell.
}
\usage{
\method{plot}{dp_htest}(x, \dots)
\method{plot}{dp_estimate}(x, \dots)
\method{print}{dp_htest}(x, \dots)
\method{as.data.frame}{dp_release}(x, row.names = NULL, optional = FALSE, \dots)
}
\arguments{
  \item{x}{a test, the value of \code{\link{dp_estimate}}, or a release.}
  \item{row.names, optional}{as for \code{\link{as.data.frame}}.}
  \item{\dots}{passed on to the graphics, or to the usual method.}
}
\value{\code{x}, invisibly; or a data frame with the counts in \code{Freq}.}
\examples{
if (dp_available()) {
  release <- dp_release(margin.table(HairEyeColor, 1:2), epsilon = 1)
  plot(dp_chisq_test(release))
  plot(dp_estimate(dp_marginal(release, "Hair"), "proportions"))
  head(as.data.frame(release))
}
}
