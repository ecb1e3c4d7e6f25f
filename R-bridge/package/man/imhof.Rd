\name{imhof}
\alias{imhof}
\title{Tail probability of a weighted sum of chi-squares}
\description{
\eqn{P(Q > q)}, with the arguments and result of \code{imhof} in the CompQuadForm package. The
relative error is under \eqn{10^{-9}}{1e-9}, in the far tail too.
}
\usage{
imhof(q, lambda, h = rep(1, length(lambda)), delta = rep(0, length(lambda)),
      epsabs = 1e-6, epsrel = 1e-6, limit = 10000)
}
\arguments{
\item{q}{one point or more. One call for many points is much faster than a call for each.}
\item{lambda}{the weights, of either sign.}
\item{h}{their multiplicities.}
\item{delta}{their noncentralities.}
\item{epsabs, epsrel}{a warning is given if the estimated error exceeds both. Loose values do not
make the result less accurate.}
\item{limit}{accepted for compatibility; it has no effect.}
}
\value{A list of \code{Qq}, the probabilities, and \code{abserr}, their estimated absolute errors.}
\examples{
\dontshow{if (dp_available()) withAutoprint(\{}
imhof(c(1, 22.5), c(0.6, 0.3, 0.1))
\dontshow{\})}
}
