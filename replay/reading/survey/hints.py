"""What a header hints at, as patterns for `names.spaced`. They settle only what the cells leave open."""

from firstk.replay.reading.names import fold

BOOKED = (
    r"\b(?:book|order|creat|crea[cz]|cria[cd]|reserv|rezerv|purchas|made|gebucht|buchung|erstellt|prenot|acquist|"
    r"geboekt|pickup|timestamp|submit)"
)
ARRIVAL = (
    r"\b(?:check.?in|arriv|start|begin|from|anreise|ankunft|llegada|entrada|chegada|inicio|debut|aankomst|stay|event)"
)
DEPARTURE = r"\b(?:check.?out|depart|end\b|enddate|until|to\b|abreise|salida|saida|termino|fin|partenza|vertrek)"
CHANGED = r"modif|updat|chang|status|geandert|actualiz|wijzig"
OTHER_DATE = r"pa[iy][dm]|confirm|releas|birth|expir|due|deadline|invoic|checked|option"
DATE = r"\b(?:date|day|datum|fecha|data|time|timestamp|created)\b"
YEAR, MONTH, DAY = r"year|jahr|\ban+[eo]+\b", r"month|monat|mois|\bmese?\b", r"day|date|tag|jour|dia|giorno"

NIGHTS = r"night|\blos\b|stay.?length|length.?of.?stay|nacht|nuit|noche|noite|nott|natter|" + fold(
    r"ноч[еиь]|泊数|晚数|夜数|박수|숙박일수|gece|\bnoc|malam|คืน|số đêm|νύχτ|διανυκτ"
)
LENGTH = r"length|duration|dauer|duree|duracion|durata"
LEAD = r"lead|vorlauf|antela|antec|anticip|in advance|days (?:before|ahead)|booking window"
ROOM = (
    r"room|\bhab\b|einheit|space|unit|acc?omm?od|zimmer|chambre|habitaci|quarto|camer[ae]|kamer|\bsob[ae]\b|poko[ij]|"
    + fold(r"номеров|комнат|室数|部屋|间数|房间|房型|객실|\boda|kamar|ห้อง|phòng|δωμάτι")
)
QUANTITY = r"quanti|qty|cantidad|menge|aantal|tickets|seats"
PEOPLE = r"adult|child|guest|pax|person|people|bab[iy]|erwachs|kinder|enfant|huesped|hospede|ospit|gost|customer|client"
KIND = r"typ|tipo|\btip\b|[ck]ategor|class|zimmerart"
LISTING = r"listing|annonce|anuncio|inserat|apartment"
HOTEL = rf"hotel|propert|resort|objekt|struttura|etablissement|establecimiento|{LISTING}"

TOTAL = r"(?<!sub)total|totaal|gross|brut|earning|gesamt|ukupn|\bsum\b|итого|合計|合计|总|toplam"
AMOUNT = (
    r"val[uoe][eru]|price|\brate|fare|amount|revenu|\bbid|score|\badr\b|income|cost|payout|wert|preis|prix|pre[cz]+[io]|"
    r"betrag|umsatz|import[eo]|montant|bedrag|prijs|tarif|\bc(?:ij)?ena|"
    + fold(
        "цена|стоимость|сумма|тариф|単価|料金|金額|价|金额|요금|금액|단가|fiyat|tutar|harga|ราคา|giá phòng|đơn giá|τιμή"
    )
)
NIGHTLY = r"\badr\b|night|rate|daily|average|avg|nacht|nuit|noche|noite|diaria|notte|" + fold(
    r"за ночь|сутки|1泊|単価|每晚|单价|房价|1박|단가|gecelik|za noc|per malam|ต่อคืน|mỗi đêm|ανά νύχτ"
)
ASIDE = (
    r"^(?!.*\b(?:in[ck]l|ex[ck]l|with|before|after)).*(?:\btax|\bvat\b)|"
    r"\bfee|gebuhr|refund|discount|commis|provision|deposit|balance|\bdue\b|cancel|storn|food|extra|other|"
    r"clean|exchange|\btier|\bnights|\bcount\b|number|\bno of\b"
)
ID = r"\b(?:id|uuid|ref|reference|cod(?:e|igo|ice)|number|no|nr|num|numero|confirmation|identifier)\b|n[ur]m?[mb]er\b|#"
REASON = r"reason|code|grund|moti[fv]|raison|reden|razlog"
MONEY = rf"{AMOUNT}|{TOTAL}|\bfee|charge|penal|gebuhr|frais|kosten"
TERMS = r"abi?le\b|vel\b|bar\b|fahig|gratu|kostenl|flex|free|\d ?[hd]"
NO_MARK = (
    rf"{TERMS}|poli[ct]|condi|bedingung|terms|previous|deadline|limit|frist|\b(?:until|by|bis|hasta)\b|pa[iy][dm]|zahlung|"
    r"deposit"
)
"""With one of these, a column does not say whether its own stay was cancelled."""
