"""`firstk calendar`."""

from firstk.cli.calendars import opening, showing, steering, syncing
from firstk.cli.helping import commands
from firstk.cli.restrictions import restrictions

calendar = commands(help="Open, refit, show, steer and sync calendars of nights.")

calendar.command("open")(opening.open_calendar)
calendar.command("set")(opening.configure)
calendar.command()(opening.refit)
calendar.command()(showing.show)
calendar.command("list")(showing.list_calendars)
calendar.command()(syncing.sync)
calendar.command()(restrictions)
for command in (steering.resize, steering.floor, steering.pause, steering.resume):
    calendar.command()(command)
