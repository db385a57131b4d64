"""Policies: what is fitted once and then decides. Importing this needs neither numpy nor scipy."""

from firstk.policy.policy import NO_LIMIT, Policy
from firstk.policy.schedule import Clock, Learned, Schedule

__all__ = ["NO_LIMIT", "Clock", "Learned", "Policy", "Schedule"]
