"""What the words in a header or label mean, in the languages of Europe.

Patterns are matched against text in lower case and without accents. A stem matches inside a
compound (`Stromverbrauch`); one between angle brackets only as a whole word.
"""

import re
import unicodedata
from dataclasses import dataclass
from enum import Flag, auto
from functools import lru_cache

from peakwarden.study.loadfile.hints import Unit


class Word(Flag):
    IMPORT = auto()
    GRID = auto()
    EXPORT = auto()
    VALUE = auto()
    REACTIVE = auto()
    CAPACITIVE = auto()
    MONEY = auto()
    OTHER_QUANTITY = auto()
    BOOKKEEPING = auto()
    DERIVED = auto()
    PART = auto()
    PHASE = auto()
    TOTAL = auto()
    REGISTER = auto()
    UNIT = auto()
    START = auto()
    END = auto()
    UTC = auto()
    OTHER_TIME = auto()
    TIME = auto()
    DURATION = auto()
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    MINUTE = auto()


TIME_WORDS = Word.TIME | Word.START | Word.END

# An OBIS code is quantity.processing.tariff: 1.8.0 is the register of active import.
_OBIS = r"(?<![\d.])QUANTITY\.(?:4|5|8|9|29)\.\d"
_STEMS = {
    Word.IMPORT: r"""
        import consum conso> consomm usage <used> offtake withdraw <delivered <load> <demand>
        verbrauch bezug entnahme lastgang forbruk forbrug uttag uttak anvandning kulutus
        verbruik afname <levering soutir prelev preliev pobor pobran zuzyci odber spotreb
        fogyaszt vetelez tarbi paterin suvartoj poraba prejet potrosnj <ae> <ea> <cons> <fwd>
        ^ai> inflow потреб спожив καταναλ \+[ap]> <[ap]\+ """
    + _OBIS.replace("QUANTITY", "1"),
    Word.GRID: r"import ^ai> <grid netzbezug <rede> <reseau> offtake afname",
    Word.EXPORT: r"""
        export inject inyec injec feed.?in <generat(?!ed) generated.?(?:kwh|energy) generaci
        produ[ck][tcz]i producao produz produk[cs] <received> <returned> surplus <solar <pv>
        einspeis erzeug uberschuss inmat innmat tuotanto myynti terug opwek invoeding immess
        immiss excedent vertid oddan oddaj dodavk vyrob betaplal visszataplal ^as.k?wh
        #b\d <prod> <rev> ruck(?:lief|speis) ruecklief outflow
        to.grid (?<![^\s(\[])-[ap]> <[ap]-(?![a-z\d]) """
    + _OBIS.replace("QUANTITY", "2"),
    Word.VALUE: r"""
        value valeur valor wert waarde varde verdi vaerdi wartosc hodnota ertek <arvo volum
        quantit menge maengde mangd maara kogus energ power leistung effekt <teho vermogen
        puissance poten[cz] <moc> vykon <activ <ativ attiv wirk amount""",
    Word.REACTIVE: r"""
        rea[ck]?tt?i[vf] reactief blind <lois biern jalov meddo indu[ck]?tt?[iy] lagging <react>
        <r[ic]> <pr[ic]> ^er$ \+q> <q\+ """
    + _OBIS.replace("QUANTITY", "[3-8]"),
    Word.CAPACITIVE: r"""
        [ck]apa[czs]it[ia][vft] leading pojemnosc ^re> <rc> <prc> <q[234]> <q-(?![a-z\d]) <-q> """
    + _OBIS.replace("QUANTITY", "[4678]"),
    Word.MONEY: r"""
        [€$£] <eur> <[sdn][eko]k> <chf> <pln> <czk> <usd> <gbp> <kr> <ore> <cents?> <ct> <snt>
        <[cp]/kwh price <cost <charge> preis kost pris> prijs <prix <cout precio <importe> prezzo
        preco hinta <cena""",
    Word.OTHER_QUANTITY: r"""
        temperat <temp> lampotila ° <m3> <gas> <gaz> <water> therms?> co2 carbon emission volt
        spannung <amps?> <current> factor faktor <cos <pf> frequen <hz> % <k?vah?> apparent
        self.?consum autocons eigen(?:verbrauch|deckung) restnetz gemeinschaft forecast""",
    Word.BOOKKEEPING: r"""
        <id> <nr> <no> number nummer numero tunnus serial <ean> <mpan> <mprn> <nmi> <cups> <pod>
        <prm> account status <stato> estado qualit kvalit laatu flag <code> <type?> tyyppi
        meter(?:ing)?.?point ma[ae]?lepunkt zahlpunkt""",
    Word.DERIVED: r"<max <min(?:imum|imal)?>(?<!\dmin)(?<!\d.min) <net> netto saldo bilans",
    Word.PART: r"""
        <t[1-4]> <f[1-3]> <e[1-9]> <[hnv]t> <h[pc]> tari[ef]+.?[1-4]> <day> <night> peak shoulder
        <dag> <nacht> <tag> <natt> <paiva(?:sahko)?> <yo(?:sahko)?> <normaal>
        [a-z].?tari[ef] <laag> <dal> <hoog> <piek> <high> <low>
        hochtarif niedertarif pleines creuses controlled.?load general.?usage
        laglast hoglast <strefa <valle> <punta> <llano> telwerk ersatzwert substitut
        (?<![\d.])1\.(?:8|9|29)\.[1-4]""",
    Word.PHASE: r"<l[123]> <(?:ph|f)ase.?[123abc]>",
    Word.TOTAL: r"""
        total <sum> summ[ae] <suma> gesamt totaal <totalt> yhteensa <i.alt> razem celkem osszesen
        kokku <average> <mean> mittelwert <maximum> <minimum> итого 1\.8\.0""",
    Word.REGISTER: r"""
        regist(?:er|re) <index> [ck]umul stand> <stand> stallning lukema counter odczyt <stav>
        meter.?reading \d\.8\.\d""",
    Word.UNIT: r"""
        <unit <uom> einheit enhet enhed yksikko eenheid unidad jednost egyseg <uhik>""",
    Word.START: r"""
        start begin <from> <von> <ab> <fra> <fran> <van> <alku debut inici inizio desde <dalle>
        <od> poczat algus""",
    Word.END: r"""
        <end(?:e|ing|time|date|datum|zeit)?> <to> <until> <bis> <till?> <tot> <eind <slut <loppu
        paattym <fin[e]?> <fim> hasta <alle> <do> <kon(?:ie|e)c <lopp> <he>""",
    Word.UTC: r"<(?:utc|gmt)>(?!\s?[+-]\s?\d)",
    Word.OTHER_TIME: r"""
        revis creat updat modif publi insert <bill erstellt registrer oppdater <max <peak""",
    Word.TIME: r"""
        time hour <hr> <h> <he> period interval <slot> <position> quarter <date> datum stunde zeit
        <hora> <or[ae]> heure <uur> tijd <tid timme klock <kl> tunti aika godzin hodina
        <cas> epoch""",
    Word.DURATION: r"""
        duration resolu[tu] length <dauer> aufl.sung <pas> <duree> messintervall
        ^interval(?:.\(?min\w*\)?)?$""",
    Word.YEAR: r"^(?:year|jahr|ar|aar|vuosi|jaar|annee|ano|anno|rok)$",
    Word.MONTH: r"^(?:month|monat|manad|maned|kuukausi|maand|mois|mes|mese|miesiac|mesic)$",
    Word.DAY: r"^(?:day|tag|dag|paiva|jour|dia|giorno|dzien|den)$",
    Word.MINUTE: r"^(?:min|minut[eoa]?|minuut|minuutti)$",
}


def _compile(stems: str) -> re.Pattern[str]:
    marked = (re.sub(r"(?<!\?)<", "(?<![^\\\\W_])", stem) for stem in stems.split())
    return re.compile("|".join(marked).replace(">", r"(?![^\W_])"))


_PATTERNS = {word: _compile(stems) for word, stems in _STEMS.items()}
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "_": " ", "\u2212": "-"})
_UNIT = re.compile(
    r"(?:(?P<prefix>kilo ?|mega ?|k|к)|(?<![^\W\d])(?P<lone_prefix>[km] |m)?)"
    r"(?:(?P<active>watts?|w|вт)|var|вар)"
    r"(?P<hours>[ .*·-]?(?:hours?|stunden|ч|год)|[ .*·]?h|(?<=kw)t)?"
    r"(?P<per_hour>/h)?(?![^\W\d])"
)


@dataclass(frozen=True)
class Meaning:
    words: Word
    unit: Unit | None
    """A reactive unit is given as the matching active unit, with the word REACTIVE."""

    def has(self, words: Word) -> bool:
        return bool(self.words & words)

    @property
    def is_export(self) -> bool:
        return Word.EXPORT in self.words and Word.IMPORT not in self.words


def plain(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_LETTERS)
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


@lru_cache(maxsize=4096)
def meaning(text: str) -> Meaning:
    text = text[:200]
    spaced = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text))
    words = Word(0)
    for word, pattern in _PATTERNS.items():
        if pattern.search(spaced):
            words |= word
    unit, reactive = _unit(plain(text))
    return Meaning(words | Word.REACTIVE if reactive else words, unit)


def _unit(text: str) -> tuple[Unit | None, bool]:
    for match in _UNIT.finditer(text):
        # A lone "w" in the middle of a phrase is Polish for "in".
        if match[0] in ("w", "var") and re.match(r" [a-z]", text[match.end() :]):
            continue
        prefix = (match["prefix"] or match["lone_prefix"] or "")[:1].replace("к", "k")
        # kWh/h is a power, and kW/h is a common mistake for kWh.
        hours = "h" if bool(match["hours"]) != bool(match["per_hour"]) else ""
        return Unit(f"{prefix}w{hours}"), not match["active"]
    return None, False


# The longest matching prefix is used: `marras` is November though `mar` is March.
_MONTH_PREFIXES = (
    "jan jaan ene gen ian tammi sty led",
    "feb fev veeb helmi lut unor",
    "mar maer mrz mrt maart maalis brez",
    "apr avr abr huhti kwi dub",
    "may mai maj mei mag touko kvet",
    "jun juin juun giu iun kesa cze cerv",
    "jul juil juul lug iul heina lip cervenec cervence cvc",
    "aug aou ago elo sie srp",
    "sep set sze syys wrz zar",
    "oct okt ott out loka paz rij",
    "nov noi marras lis",
    "dec dez des dic dets joulu gru pro",
)
_MONTHS = {start: n for n, line in enumerate(_MONTH_PREFIXES, 1) for start in line.split()}


def month_named(word: str) -> int | None:
    return next((_MONTHS[word[:n]] for n in range(len(word), 2, -1) if word[:n] in _MONTHS), None)
