"""The words of headers and cells that reading knows, folded. They only guess and warn: an option overrules them."""

from __future__ import annotations

from firstk.replay.reading.names import fold


def _set(text: str) -> frozenset[str]:
    return frozenset(fold(text).split())


VALUE = _set(
    "value price rate fare amount revenue bid score adr income valor valeur wert preis prix precio preco betrag "
    "importe montant prezzo importo bedrag prijs revenus"
)
TOTAL = _set("total totale totaal gross brutto bruto brut earnings gesamtpreis gesamtbetrag")
NOT_VALUE = _set("id code type class date time plan name tax exchange")
ASIDE = _set("tier fee fees refunded discount commission nights guests quantity count number of")
"""With one of these, a name is the value only if there is no other."""
DATE = _set("date day night week month datum fecha data tag dia")
QUANTITY = _set("quantity qty quantite cantidad quantidade quantita menge aantal")
PLAIN_ROLES = {"id": ("id",), "round": ("round", "pool"), "time": ("time", "timestamp")}
ID_ENDINGS = (" id", " ref", " reference")

# Patterns for a cell's own text. Arithmetic finds summaries in any language; with these it takes less of it.
_TOTAL = (
    r"(?:(?:grand|sub|sous)[ -]?)?"
    r"(?:totals?|totale|totaal|(?:zwischen|gesamt)?(?:summe|ergebnis)|gesamt|итого|合[計计])"
)
_MEAN = r"(?:average|avg|adr|mittelwert|durchschnitt|moyenne|promedio|gemiddelde)"
SUM = rf"\b{_TOTAL}\b|^\W*(?:sum|suma|soma|somme)(?:\W*$| (?:of|des?|geral)\b)"
STATISTIC = rf"\b{_MEAN}\b|^\W*(?:(?:mean|m[eé]dia|min|max)\W*$|(?:count|anzahl)(?:\W*$| of\b)|(?:median|m..imum)\b)"
ONLY_SUMMARY = rf"^\W*(?:{_TOTAL}(?: g[eé](?:n[eé])?ral)?|{_MEAN}|count|anzahl|median|m..imum)\W*$"
ENDS_IN_SUM = rf"\s{_TOTAL}\W*$"
SURELY_SUM = r"^\W*(?:(?:grand|sub|sous)[ -]?totals?|zwischensumme|gesamt(?:summe|ergebnis))\W*$"

STATUS = _set(
    "status state statut etat estado stato situacao situacion zustand stav stan tila durum статус 状态 ステータス"
)
FEE = _set("cost costs charge charges penalty total")
REFUND = "refund|rembours|reembols|rimbors|erstatt|terugbet|estorn"
NOT_STATUS = _set("policy fee fees previous deadline free terms reason")
CANCELLED = (
    r"\b(?:cancel|annul|an+ul+|storn|geannul|avbok|avbest|afbest|peru[tu]|zrus|iptal|отмен|no.?show|не ?заезд|refund|"
    r"rembours|reembols|rimbors|erstatt|terugbet|estorn|void|not attending|cxl|canc\b|"
    r"otkaz|odwol|lemond|dibatal|ακυρ|скасов)|取消|キャンセル|취소|退款"
)
"""A booking that was made and did not stand. With `FAILED`, a pattern for folded text."""
FAILED = (
    r"\b(?:fail|fehlgeschl|echou|echec|fallid|fallit|falh|mislukt|declin|denied|reject|abgelehnt|refus|recus|rechaz|"
    r"rifiut|expir|abgelaufen|revers|charge.?back|withdrawn|abandon|unpaid|deleted)"
)
NEGATED = (
    r"\b(?:not?|non|nicht|nao|niet|par[tc]i[ae]l\w*|teilweise)[ -]"
    r"(?:cancel|an+ul|storn|geann|re[fme]|erst)|refundable|cancel+able|free cancel"
)
YES = _set("1 true t yes y x ja j oui si sim s wahr vrai verdadero да 是")
NO = _set("0 false f no n nein non nao nee falsch faux falso нет 否")

CURRENCY = _set("currency currencies ccy wahrung devise moneda divisa moeda valuta waluta mena валюта 币种 通貨")
CURRENCY_CODES = _set(
    "AED ARS AUD BDT BGN BHD BOB BRL CAD CHF CLP CNY COP CRC CZK DKK DOP EGP EUR GBP GEL GHS GTQ HKD HRK HUF IDR ILS "
    "INR ISK JOD JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NPR NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD "
    "THB TND TRY TWD TZS UAH UGX USD UYU VND XAF XOF ZAR"
)


def is_obvious(name: str) -> bool:
    return fold(name) in VALUE or any(fold(name) in names for names in PLAIN_ROLES.values())
