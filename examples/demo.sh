#!/usr/bin/env bash
# What `make demo` runs.
set -euo pipefail
cd "$(dirname "$0")"
folder=$(mktemp -d)
trap 'rm -r "$folder"' EXIT
say() { printf '\n== %s\n' "$*"; }

dpchisq --version

say "Berkeley's admissions in 1973: one release, at epsilon = 1"
dpchisq release berkeley.csv --rows gender=Male,Female --columns decision=Admitted,Rejected \
  --given department=A,B,C,D,E,F --epsilon 1 --noise zero-sum --save "$folder/berkeley.json"

say "Summed over the departments, men were admitted more often"
dpchisq independence "$folder/berkeley.json" --marginal gender,decision --method adaptive

say "Within them only A differs, and it favoured women: Simpson's paradox, at no further cost"
dpchisq independence "$folder/berkeley.json" --given department

say "Were Weldon's dice fair?"
dpchisq gof weldon.csv --count-column count --column fives_and_sixes=0,1,2,3,4,5,6,7,8,9,10+ \
  --p0 4096,24576,67584,112640,126720,101376,59136,25344,7920,1760,289 --rescale \
  --epsilon 1 --noise zero-sum --method adaptive

say "And at epsilon = 0.05, by releasing the statistic alone?"
dpchisq gof weldon.csv --count-column count --column fives_and_sixes=0,1,2,3,4,5,6,7,8,9,10+ \
  --p0 4096,24576,67584,112640,126720,101376,59136,25344,7920,1760,289 --rescale \
  --epsilon 0.05 --statistic-only
