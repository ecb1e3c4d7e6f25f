"""R from Python: CompQuadForm and mgcv as a check on dpchisq, and results as R objects.

R starts at the first call that needs it. ``python -m dpchisq_r check`` runs the cross-check.
"""

from dpchisq_r._compare import Answer, Comparison, Point, compare
from dpchisq_r._compquadform import DaviesResult, FarebrotherResult, davies, farebrother, imhof, liu
from dpchisq_r._convert import from_table, to_htest
from dpchisq_r._embedded import RUnavailableError

__all__ = [
    "Answer",
    "Comparison",
    "DaviesResult",
    "FarebrotherResult",
    "Point",
    "RUnavailableError",
    "compare",
    "davies",
    "farebrother",
    "from_table",
    "imhof",
    "liu",
    "to_htest",
]
