\name{dp_available}
\alias{dp_available}
\alias{dp_install}
\title{The Python Side}
\description{
  All computing is done by the Python package dpchisq. \code{dp_install} installs it in a virtual
  environment, and \code{dp_available} says whether it can be loaded. To use a Python of your own,
  name it in the environment variable \code{RETICULATE_PYTHON}.
}
\usage{
dp_available()
dp_install(source, folder = NULL, python = Sys.which(c("python3", "python")))
}
\arguments{
  \item{source}{the path of a clone or of a wheel, or a git URL. A bare name is refused, since the
    name is not ours on PyPI. All but a wheel need a C++20 compiler.}
  \item{folder}{for the environment. By default it is under \code{tools::R_user_dir("dpchisq")},
    where this package looks for it.}
  \item{python}{the Python, 3.11 or later, from which the environment is made.}
}
\value{\code{TRUE} or \code{FALSE}; for \code{dp_install}, the path of the new Python, invisibly.}
\examples{
dp_available()
\dontrun{
dp_install("~/dpchisq")
}
}
