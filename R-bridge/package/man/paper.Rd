\name{paper}
\alias{paper_gof}
\alias{paper_indep}
\alias{paper_mc_gof}
\alias{paper_mc_indep}
\alias{paper_priv_gof}
\alias{paper_priv_indep}
\alias{paper_two_step_mle}
\title{The tests of Gaboardi, Lim, Rogers and Vadhan, as published}
\description{
MCGOF, PrivGOF, MCIndep and PrivIndep, with the paper's rule of five. \code{paper_gof} and
\code{paper_indep} are its failing baselines: they ignore the noise, and reject far too often. For
real data, \code{\link{dp_chisq_test}} has more power.
}
\usage{
paper_gof(release, p = NULL, alpha = 0.05)
paper_indep(release, alpha = 0.05)
paper_mc_gof(release, p = NULL, alpha = 0.05, k = 100)
paper_priv_gof(release, p = NULL, alpha = 0.05)
paper_mc_indep(release, alpha = 0.05, k = 50, gamma = NULL)
paper_priv_indep(release, alpha = 0.05)
paper_two_step_mle(release, gamma = NULL)
}
\arguments{
\item{release}{a \code{\link{dp_release}}; for PrivGOF and PrivIndep, with Gaussian noise.}
\item{p}{the null probabilities, equal by default.}
\item{alpha}{the level of the test.}
\item{k}{Monte Carlo replicates.}
\item{gamma}{the elastic net's weight, in (0, 1]. The result is the same for all.}
}
\value{
An \code{htest} as from \code{\link{dp_chisq_test}}. Where the rule of five applies,
\code{inconclusive} is true and the p-value is 1. \code{paper_two_step_mle} gives the \code{row} and
\code{column} probabilities, or \code{NULL} under that rule.
}
\references{
Gaboardi, Lim, Rogers and Vadhan (2016), Differentially private chi-squared hypothesis testing:
goodness of fit and independence testing, arXiv:1602.03090.
}
\examples{
\dontshow{if (dp_available()) withAutoprint(\{}
peas <- dp_release(c(315, 108, 101, 32), epsilon = 1, delta = 1e-6, calibration = "paper")
mendel <- c(9, 3, 3, 1) / 16
paper_gof(peas, mendel)
paper_mc_gof(peas, mendel)
paper_priv_gof(peas, mendel)

admissions <- dp_release(margin.table(UCBAdmissions, 1:2), epsilon = 1, delta = 1e-6)
paper_indep(admissions)
paper_two_step_mle(admissions)
paper_mc_indep(admissions)
paper_priv_indep(admissions)
\dontshow{\})}
}
