"""One generated hotel, written out in the many shapes of real exports."""

import csv
import io
import itertools
import math
import random
from datetime import date, datetime, timedelta
from typing import NamedTuple

from firstk.replay.reading.survey.first_look import survey
from tests.support.logs import file, read, workbook

EPOCH = date(1970, 1, 1)
SHAPES = {
    "row": ("stay", "room", "night", "room and night"),
    "value": ("of the row", "of one night", "of the booking"),
    "cancelled": ("date", "odd status", "status and last change", "reason", "zeroed"),
    "headers": ("english", "italian", "finnish", "meaningless"),
    "dates": ("iso", "day first", "month first", "serial"),
    "length": ("check-out", "nights", "both"),
    "file": ("csv", "semicolons", "second sheet"),
}
HEADERS = {
    "id": ("Booking ID", "Codice", "Varaus"),
    "guest": ("Guest", "Ospite", "Vieras"),
    "booked": ("Booked on", "Data", "Tehty"),
    "booked day": ("Order date", "Data acquisto", "Tekopäivä"),
    "night": ("Stay date", "Giorno", "Yö"),
    "in": ("Check-in", "Arrivo", "Tulo"),
    "out": ("Check-out", "Partenza", "Lähtö"),
    "nights": ("Nights", "Notti", "Öitä"),
    "adults": ("Adults", "Adulti", "Aikuiset"),
    "rooms": ("Rooms", "Camere", "Huoneet"),
    "value": ("Night cost", "Totale", "Hinta"),  # which say nothing true of what it is for
    "original": ("Original amount", "Totale originale", "Alkuperäinen"),
    "fee": ("Cancellation fee", "Penale di cancellazione", "Maksu"),
    "status": ("Status", "Stato", "Tila"),
    "gone": ("Cancelled on", "Data cancellazione", "Peruutettu"),
    "changed": ("Last modified", "Ultima modifica", "Muutettu"),
    "reason": ("Cancellation reason", "Motivo annullamento", "Peruutuksen syy"),
}


class Stay(NamedTuple):
    id: str
    booked: datetime
    start: date
    nights: int
    rooms: int
    rate: float
    cancelled: date | None


def hotel(size=60, seed=0):
    rng, stays = random.Random(seed), []
    for number in rng.sample(range(1000, 9999), size):
        start, ahead = date(2027, 3, 1) + timedelta(rng.randrange(60)), rng.randint(2, 50)
        booked = datetime(*(start - timedelta(ahead)).timetuple()[:3], rng.randint(7, 22), rng.randrange(60))
        gone = start - timedelta(rng.randrange(ahead)) if rng.random() < 0.25 else None
        nights, rooms = rng.choice([1, 1, 2, 2, 3, 4, 7]), rng.choice([1, 1, 1, 1, 2, 3])
        stays.append(Stay(f"R{number}", booked, start, nights, rooms, round(rng.lognormvariate(4.6, 0.2), 2), gone))
    return stays


def every_shape(*names):
    """Each combination of these shapes, with the others taking turns."""
    rng = random.Random(0)
    for chosen in itertools.product(*(SHAPES[name] for name in names)):
        yield {name: rng.choice(each) for name, each in SHAPES.items()} | dict(zip(names, chosen, strict=True))


def export(stays, shape, seed=0):
    rng = random.Random(seed)
    rows = [row for stay in stays for row in _rows(stay, shape, rng)]
    keys, language = list(rows[0]), SHAPES["headers"].index(shape["headers"])
    if shape["headers"] == "meaningless":
        rng.shuffle(keys)
    table = [[HEADERS[key][language] if language < 3 else f"col_{n}" for n, key in enumerate(keys)]]
    table += [[_cell(row[key], shape) for key in keys] for row in rows]
    if shape["file"] == "second sheet":
        return workbook({"Parameters": [("Name", "Value"), ("Rooms", 12), ("Year", 2027)], "Report": table})
    text = io.StringIO()
    csv.writer(text, delimiter=";" if shape["file"] == "semicolons" else ",").writerows(table)
    return text.getvalue()


def _rows(stay, shape, rng):
    by_night, by_room = "night" in shape["row"], "room" in shape["row"]
    nights, rooms = 1 if by_night else stay.nights, 1 if by_room else stay.rooms
    units = {"of the row": nights * rooms, "of one night": rooms, "of the booking": stay.nights * stay.rooms}
    row = {"id": stay.id, "guest": rng.choice("ABCDEFGH") + rng.choice(["nna", "bel", "rno", "lla"])}
    row |= {"booked day": stay.booked.date(), "booked": stay.booked}
    row |= {"in": stay.start} if shape["length"] != "nights" or not by_night else {}
    row |= {"out": stay.start + timedelta(stay.nights)} if shape["length"] != "nights" else {}
    row |= {"nights": stay.nights} if shape["length"] != "check-out" else {}
    row |= {"adults": rng.choice([1, 2, 2, 2, 3])} | ({} if by_room else {"rooms": stay.rooms})
    row |= {"value": round(stay.rate * units[shape["value"]], 2), "fee": rng.choice([0.0] * 8 + [1.0, 25.5])}
    row |= _cancellation(stay, shape["cancelled"], row["value"], rng)
    for night, _ in itertools.product(range(stay.nights // nights), range(stay.rooms // rooms)):
        yield row | ({"night": stay.start + timedelta(night)} if by_night else {})


def _cancellation(stay, form, value, rng):
    status = "Storniert" if stay.cancelled else rng.choice(["Abgereist", "Abgereist", "Bestätigt"])
    return {
        "date": {"gone": stay.cancelled},
        "odd status": {"status": rng.choice(["Offen", status]) if stay.cancelled else status, "gone": stay.cancelled},
        "status and last change": {"status": status, "changed": stay.cancelled or stay.booked.date()},
        "reason": {"reason": rng.choice(["Ill", "Weather"]) if stay.cancelled else None},
        "zeroed": {"status": status, "gone": stay.cancelled, "value": value * (not stay.cancelled), "original": value},
    }[form]


def _cell(cell, shape):
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
        form = {"iso": "%Y-%m-%d", "day first": "%d/%m/%Y", "month first": "%m/%d/%y"}.get(shape["dates"])
        if form is not None:
            return cell.strftime(form + " %H:%M" * (moment is cell))
        cell = (
            round((moment - datetime(1899, 12, 30)) / timedelta(1), 6)
            if moment is cell
            else (cell - EPOCH).days + 25_569
        )
    return str(cell).replace(".", ",") if isinstance(cell, float) and shape["file"] == "semicolons" else cell


def expected(stays, shape):
    """As `as_read` has them. A cancellation with no date falls on the first night."""

    def day(moment):
        return (moment - EPOCH).days

    def gone(stay):
        return day(stay.start if shape["cancelled"] == "reason" else stay.cancelled) if stay.cancelled else math.inf

    return sorted(
        (
            each.id,
            (each.booked - datetime(1970, 1, 1)) // timedelta(minutes=1),
            day(each.start),
            each.nights,
            each.rooms,
            round(each.rate * each.nights * each.rooms, 2),
            gone(each),
        )
        for each in stays
    )


def as_read(log):
    stays = log.stays()
    columns = (
        (stays.time * 1440).round(),
        stays.start,
        stays.nights,
        stays.quantity,
        stays.value.round(2),
        stays.cancelled,
    )
    return sorted(zip(log.stay_ids(), *(each.tolist() for each in columns), strict=True))


def check_export(stays, shape, seed=0):
    """Two things no cell tells: that a column of reasons is one, and which count is the nights of a nightly rate."""
    content = export(stays, shape, seed)
    found = survey(file(content))
    unknown = shape["headers"] in ("finnish", "meaningless")
    if unknown and (shape["length"], shape["value"]) == ("nights", "of one night") and "night" not in shape["row"]:
        assert "--nights" in " ".join(found.warnings)
    elif shape["headers"] == "meaningless" and shape["cancelled"] == "reason":
        assert "--cancelled" in " ".join(found.warnings)
    else:
        assert as_read(read(content, **found.options.to_dict())) == expected(stays, shape)
