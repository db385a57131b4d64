"""Names of months and weekdays in English, German, French, Spanish, Portuguese, Italian and Dutch, and of zones."""

from __future__ import annotations

_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_WEEKDAY_NAMES = (
    "monday montag lundi lunes segunda lunedi maandag",
    "tuesday dienstag mardi martes terca martedi dinsdag",
    "wednesday mittwoch mercredi miercoles quarta mercoledi woensdag",
    "thursday donnerstag jeudi jueves quinta giovedi donderdag",
    "friday freitag vendredi viernes sexta venerdi vrijdag",
    "saturday samstag sonnabend samedi sabado sabato zaterdag",
    "sunday sonntag dimanche domingo domenica zondag",
)

MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
"""By any start of three letters or more."""

WEEKDAYS = {
    name[:length]: {day for day, each in enumerate(_WEEKDAY_NAMES) if f" {name[:length]}" in f" {each}"}
    for name in " ".join(_WEEKDAY_NAMES).split()
    for length in range(2, len(name) + 1)
}
"""The days, from 0 for Monday, that a start of two letters or more can mean."""

ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "msk": 3,
    "sast": 2, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "brt": -3,
    "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
    "mez": 1, "mesz": 2, "awst": 8, "akst": -9, "akdt": -8, "hst": -10,
    "cst": None, "ist": None, "ast": None,
}  # fmt: skip
"""None where several zones share the name, so that a time counts as naming none. BST is taken as British."""
