\name{dp_available}
\alias{dp_available}
\title{Whether the Python package can be loaded}
\description{
All computing is done by the Python package dpchisq. Install it in a Python of your own, and name
that Python in the environment variable \code{RETICULATE_PYTHON}. Where it is missing, every other
function stops with the commands to run.
}
\usage{
dp_available()
}
\value{\code{TRUE} or \code{FALSE}.}
