"""Covariates: matched to a panel by their labels, named, and extended into the future."""

from jinar.data.covariates.past import attach, attach_as, require_same
from jinar.data.covariates.terms import Terms

__all__ = ["Terms", "attach", "attach_as", "require_same"]
