# The newest Python and R that go together, with CompQuadForm. `make test-newest` runs the checks here.
name: dpchisq-newest
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python
  - pip
  - r-base
  - rpy2>=3.6
  - r-compquadform
  - r-reticulate>=1.41
  - r-mgcv
  - r-mass
  - r-broom
  - r-survey
  - r-testthat
  - r-knitr
  - r-rmarkdown
  - pandoc
  - qpdf
  - actionlint
