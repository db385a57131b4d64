"""Calendars: dated pools that open by themselves and are refitted from their own records."""

from firstk.calendar.calendar import Calendar
from firstk.calendar.scheduling import Refitter
from firstk.calendar.settings import DEFAULT_REFIT_DAYS
from firstk.calendar.views.status import CalendarStatus, Night

__all__ = ["DEFAULT_REFIT_DAYS", "Calendar", "CalendarStatus", "Night", "Refitter"]
