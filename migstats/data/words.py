"""What the words of a header or a label mean, in English, French, Spanish and German."""

from __future__ import annotations

import re
from functools import lru_cache

from .labels import fold

ENDS = ("origin", "destination")


@lru_cache(maxsize=2**14)
def plain(text: str) -> str:
    """Lower-case words without accents, with camelCase and snake_case undone."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+|%", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))))


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(r"(?<![^ ])(" + "|".join(words.split()).replace("_", " ") + r")(?![^ ])")


_END_WORDS = (
    _any_of(
        r"orig orig[ie]ne?s? previous prior former prev last_residence ago earlier sending "
        r"departure move[ds]?_out birth(place)? provenance depart anterieure? "
        r"precedente? auparavant "
        r"naissance procedencia anterior salida nacimiento hace herkunft\w* (fort|weg)zugs\w+ "
        r"geburts(ort|land) (vorherig|fruher|bisherig)\w* quell(ort|gebiet|kreis|region) "
        r"of_out_?migration ^out_?(la|area|region|zone)$ aus$ "
        r"^(from|von|desde|depuis) (from|von)$ ^(source|quelle|de|o|out)$ ^o_\w+$ ^\w+_o$"
    ),
    _any_of(
        r"of_in_?migration ^in_?(la|area|region|zone)$ "
        r"dest dst destinations? destinos? current present now receiving arrival move[ds]?_in "
        r"arrivee actuel(le)? accueil (residencia|provincia)_actual llegada ziel\w* zuzugs\w+ "
        r"(aktuell|jetzig|heutig|derzeitig)\w* ^(to|nach|vers|hacia) (to|nach)$ "
        r"^(target|a|d|in|hasta)$ ^d_\w+$ ^\w+_d$"
    ),
)
# Exactly these names outrank any longer one.
_EXACT = _any_of("^(origin|origine|origen|herkunft|destination|destino|ziel)$")
RESIDENCE = _any_of("residence residencia wohnort home domicile")
NATIONALITY = _any_of(r"citizen\w* nationalit\w+ nacionalidad staatsang\w+")
WORK = _any_of(
    r"place_of_(work|employment|study) work_?places? ^work$ lieu_(de_travail|d_etudes?) "
    r"(work|job)_(area|zone|region|district|county|state|location) of_work$ "
    r"arbeitsort\w* de_trabajo"
)
LARGE_PLACE = _any_of(
    r"country state\w* st provinc\w+ prov region reg (bundes|herkunfts|ziel)?land pays pais estado "
    r"entidad canton departement prefecture"
)
_SMALL_PLACE = _any_of(
    r"county\w* cty district distrito \w*kreis municip\w+ muni? mpio commune \w*gemeinde city "
    r"town tract ward"
)
COMPASS = _any_of(
    r"(north|south)?(east|west)(ern)? (north|south)(ern)? cent(re|er|ral|ro) nord sud est ouest "
    r"norte sur este oeste ost mitte"
)
TIME = _any_of(
    r"^(time|year|yr|period|date|time_period|ref_date|annee|an|periode|ano|anio|periodo|fecha)$ "
    r"^(jahr|zeit|zeitraum|datum|berichtsjahr|(census|calendar|fiscal|reference)_(year|period))$"
)
# In order of preference.
FLOWS = (
    _any_of("^(flows?|migrants|flux|flujos?|migrantes|wanderungen)$"),
    _any_of(
        r"flows? migrants? migrations? moves movers flux flujos? migrantes migraciones movimientos "
        r"\w*wanderung\w* (zu|fort|um)zuge migranten"
    ),
    _any_of(
        r"counts? (obs_)?value people persons? individuals respondents ^n$ ^number freq(uency)? "
        r"estimate effectifs? ^nombre$ valeur personnes valor personas cantidad "
        r"^numero$ anzahl wert "
        r"personen"
    ),
    _any_of("^total$"),
    _any_of(r"weights? wgt wt \w*(per|hh|p)wg?t poids ponderation ipondi peso factor \w*gewicht"),
)
NET = _any_of(r"net nette neta neto solde \w*saldo balance")
# What is recorded about a person, as opposed to a number of persons.
TRAIT = _any_of(
    r"^(age|edad|alter|sex|sexe|sexo|gender|geschlecht|educ\w*|month|quarter|day|cohort)(_\D+)?$ "
    r"^(person|household|record|serial|case|row)(_(no|nr|num|number|size))?$ "
    r"^(pernum|index|no|nr|unnamed_\d+)$ (type|class|category|group|duration|rank|reason|age|year)$"
)
AGE = _any_of(
    r"^(aged?|ages|edad|alter|y)_\d+ ^\d\d?\d?(_(to_|a_|bis_)?\d\d?\d?)?$ "
    r"\d+_(years?|ans?|anos?|jahre?|and_over|plus) aged_\d+ ^(under|unter)_\d+ all_ages "
    r"^(young|old|children|adults)$"
)
_WOMEN = "females?|women|femmes|mujeres|frauen|weiblich"
_MEN = "males?|men|hommes|hombres|manner|mannlich"
SEX = _any_of(f"{_WOMEN} {_MEN} sexes")
FEMALE = _any_of(f"^(f|w|woman|{_WOMEN})$")
MALE = _any_of(f"^(m|man|{_MEN})$")
SEX_COLUMN = _any_of("^(sex[eo]?|gender|geschlecht)$")
# Headers of tables about zones, which no place bears.
MEASURE = _any_of(
    r"arrivals departures (in|out)_?(flows?|migra\w+) [ie]m+igra\w+ entrees sorties arrivees "
    r"departs entradas salidas llegadas both everyone households"
)
# Figures about a place or a pair that count no moves.
QUANTITY = _any_of(
    r"fares? prices? costs? revenues? sales spending wages? rents? tonnes tons minutes hours miles "
    r"travel_time hotels nights beds rooms prix couts? nuitees precios? pernoctaciones preise? "
    r"kosten ubernachtungen"
)
UNIT = _any_of(
    r"^%$ percent(age)? per_cent pourcentage porcentaje prozent rates? taux tasa share "
    r"per_(1_?000|thousand) moe margins?_of_error standard_error net_migration"
)
NOT_STATED = _any_of(
    r"^(not_(stated|known|specified|reported)|unknown|unspecified|unstated|inconnue?)$ "
    r"^(does_not_apply|not_applicable|sans_objet|no_aplica|entfallt)$ "
    r"^(non_(declare|precise)e?|no_(especificad[oa]|consta)|desconocid[oa]|unbekannt|ohne_angabe)$"
)
ERROR = _any_of(
    r"moe margins?_of_error ^(se|cv|rse|ci)$ (standard|std)_err(or)? confidence ^(lower|upper)$ "
    r"marge_d_erreur erreur_type margen_de_error error_estandar (standard|stichproben)fehler "
    r"fehlermarge % percent(age)? pourcentage porcentaje prozent ^(flags?|status|symbols?)$"
)
# Columns whose labels split the migrants into groups, which may be added.
ADDITIVE = _any_of(
    r"sex[eo]? gender geschlecht ages? age_?(group|grp|band)s? edad alter\w* educ\w* cohort "
    r"citizen\w* nationalit\w+ nacionalidad staatsang\w+ birth\w* race ethnic\w* marital "
    r"occupation industry income skills? reasons? modes? tenure religion language month quarter"
)
# Columns whose labels are different ways to count the same migrants.
NOT_ADDITIVE = _any_of(
    r"^(units?|unite|unidad|einheit)$ unit_(of_)?measure ^(measures?|mesure|medida)$ ^agedef "
    r"definitions? ^(indicators?|indicateur|indicador|statistics?|variable|contents)$ ^indic "
    r"reporte[rd] reporting ^(data_)?sources?$ ^(estimation_)?methods?$ scenarios? variants? ^freq$"
)
# Titles that tell one measure of migration from another, rather than one group from another.
KIND_OF_FLOW = _any_of(r"\w+flows? (in|out)_(flows?|migra\w+) [ie]m+igra\w+ stocks? estimates?")
# People who are counted again in every period.
STOCK = _any_of("stocks? ^refugees$ foreign_born bestand")
PEOPLE = _any_of("pop population poblacion bevolkerung einwohner residents people persons")
CODE = _any_of(r"codes? id fips iso nuts codigo cod \w*schlussel ags kennziffer")
NOT_A_FLOW = _any_of(
    r"pop population poblacion bevolkerung einwohner net nette neta neto solde \w*saldo balance "
    r"rates? taux tasa quote share same non_?(movers?|migrants?) stayers distance dist distancia "
    r"entfernung lat lon lng latitude longitude gdp income km change difference growth "
    r"average mean variation evolution moyenne variacion promedio veranderung durchschnitt"
)
TOTAL = _any_of(
    r"(sub)?total(s|e|es)? ^totaux ^ensemble insgesamt "
    r"^gesamt\w* ^zusammen ^summe "
    r"^all_(origins|destinations|areas|regions|zones|states|provinces)$"
)
# Totals of an axis other than the zones.
CATEGORY_TOTAL = _any_of(
    r"^(all_(ages|persons|sexes|years|periods)|both(_sexes)?|ambos_sexos|(les_)?deux_sexes)$"
)
# These may also be places or codes, so the figures must agree.
MAYBE_TOTAL = _any_of(r"^(all|alle|sum|suma|somme|tot|tous|toutes|todos|todas) whole nationwide")
NOTE = re.compile(r"©|\(c\)|(sources?|notes?|quelle|fuente|stand|copyright)\b.*:", re.I)
SEASON = _any_of(
    r"(jan|feb|fev|mar|apr|avr|abr|ma[iy]|ju[inl]|aug|aou|"
    r"ago|sep|o[ck]t|nov|d[ei][cz]|ene)\w* [qt] quarter"
)
TITLE = _any_of(r"^(table|tableau|tabla|cuadro|tabelle|source|fuente|quelle|notes?)_\w+ \d{4}")
_AXES = (_any_of("rows? lignes? filas? zeilen?"), _any_of("columns? colonnes? columnas? spalten?"))


def ends_named(text: str) -> set[int]:
    if text.isdecimal():
        return set()
    words = plain(text)
    return {end for end, pattern in enumerate(_END_WORDS) if pattern.search(words)}


def end_of(text: str) -> int | None:
    """0 for an origin and 1 for a destination, if the text names just one."""
    ends = ends_named(text)
    return ends.pop() if len(ends) == 1 else None


def commuting_end(text: str) -> int | None:
    """Commuters start from home, though it is where migrants arrive."""
    home = says(RESIDENCE, text)
    work = says(WORK, text)
    return None if home and work else int(work) if home or work else end_of(text)


def may_be_total(text: str) -> bool:
    return says(TOTAL, text) or says(MAYBE_TOTAL, text) or plain(text).startswith("both")


def is_place(text: str) -> bool:
    return any(says(pattern, text) for pattern in (CODE, LARGE_PLACE, _SMALL_PLACE))


def is_subtitle(text: str) -> bool:
    """Whether it only says what a column has of a zone, as "State Code" and "Name" do."""
    parts = plain(text).split() or [text] * bool(text)
    return all(is_place(x) or x in ("name", "nom", "nombre") for x in parts)


def is_measure(text: str) -> bool:
    return any(says(p, text) for p in (*FLOWS[:3], NOT_A_FLOW, QUANTITY, ERROR, AGE, SEX, MEASURE))


def is_exact(text: str) -> bool:
    return says(_EXACT, text)


def says(pattern: re.Pattern[str], text: str) -> bool:
    return bool(pattern.search(plain(text)))


def axis_of(text: str) -> int | None:
    """0 if the text speaks of rows alone, 1 if of columns."""
    text = re.sub(
        r"(?i)\((side|down)\)", " rows", re.sub(r"(?i)\((top|across)\)", " columns", text)
    )
    axes = [axis for axis, pattern in enumerate(_AXES) if says(pattern, text)]
    return axes[0] if len(axes) == 1 else None
