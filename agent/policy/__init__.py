"""Policies: what is fitted once and then decides. Importing this needs neither numpy nor scipy."""

from firstk.policy.assurance import Assurance, floor_percent
from firstk.policy.drift import Drift, Passing
from firstk.policy.policy import NO_LIMIT, Policy
from firstk.policy.schedule import Clock, Learned, Schedule

__all__ = ["NO_LIMIT", "Assurance", "Clock", "Drift", "Learned", "Passing", "Policy", "Schedule", "floor_percent"]
