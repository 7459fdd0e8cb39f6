"""What PC-Axis and SDMX-CSV files declare about their figures."""

import io

import pytest

import migstats as ms
from migstats.io.account import Account
from migstats.io.formats import pcaxis
from migstats.io.formats.sources import open_sheets


def read(text, **options):
    return ms.read_flows(io.BytesIO(text.encode()), **options)


def moves(frame):
    assert not frame.duplicated(["origin", "destination"]).any()
    return frame.dropna(subset="flow").set_index(["origin", "destination"])["flow"].to_dict()


def cube(zones, keywords, data, stub='"origin"'):
    listed = ",".join(f'"{zone}"' for zone in zones.split())
    return (
        f'AXIS_VERSION="2013";LAST.UPDATED="2020";STUB={stub};HEADING="destination";'
        f'VALUES("origin")={listed};VALUES("destination")={listed};{keywords}DATA={data};'
    )


@pytest.mark.parametrize("key", ["Riket", "00"])
def test_the_elimination_value_is_a_total(key):
    keywords = f'CODES("origin")="00","1","2","3";ELIMINATION("origin")="{key}";'
    data = '260 100 80 80 40 0 ".." 23 90 ".." 0 57 130 67 ".." 0'
    text = cube("Riket Nord Mitt Syd", keywords, data)
    frame = read(text)
    assert set(frame["origin"]) == set(frame["destination"]) == {"Nord", "Mitt", "Syd"}
    assert frame["flow"].sum() == 23 + 57 + 67
    assert len(read(text, totals=[])) == 16


def test_an_elimination_value_that_is_only_a_default_is_kept():
    text = cube("Nord Mitt Syd", 'ELIMINATION("origin")="Nord";', "0 4 9 31 0 57 13 67 0")
    with pytest.warns(ms.DataWarning, match="'Nord' is smaller than its parts"):
        assert read(text)["flow"].sum() == 181
    assert len(read(text.replace('="Nord";', "=YES;"))) == 9


def test_a_total_among_groups_is_dropped_unless_it_is_chosen():
    keywords = 'VALUES("kon")="Bada","Man","Kvinnor";ELIMINATION("kon")="Bada";'
    text = cube("Ax Bo", keywords, '0 9 7 0 0 ".." 3 0 0 5 ".." 0', '"kon","origin"')
    assert set(read(text)["kon"]) == {"Man", "Kvinnor"}
    assert moves(read(text, where={"kon": "Bada"}))["Ax", "Bo"] == 9


def test_the_parents_of_a_hierarchy_are_subtotals():
    keywords = 'CODES("origin")="N","1","2","3";HIERARCHIES("origin")="N","N":"1","N":"2";'
    data = '12 5 7 30 7 0 7 ".." 5 5 0 11 21 ".." 8 0'
    frame = read(cube("Norr Ax Bo Cu", keywords, data))
    assert set(frame["origin"]) == set(frame["destination"]) == {"Ax", "Bo", "Cu"}
    assert frame["flow"].sum() == 7 + 5 + 11 + 8


def test_the_rows_that_keys_omit_are_zeros(monkeypatch):
    text = cube("Ax Bo Cu", 'KEYS("origin")=VALUES;', '"Cu",4 9 - "Ax",0 12 5')
    found = moves(read(text))
    assert len(found) == 9 and found["Bo", "Ax"] == 0 and found["Cu", "Bo"] == 9
    monkeypatch.setattr(pcaxis, "_MOST_FILLED", 8)
    with pytest.warns(ms.DataWarning, match="omits its rows of zeros"):
        assert len(read(text, unmatched="keep")) == 6


@pytest.mark.parametrize(
    ("span", "periods"),
    [
        ('TLIST(A1, "1994"-"1996")', [1994, 1995, 1996]),
        ('TLIST(M1),"199411"-"199501"', [199411, 199412, 199501]),
    ],
)
def test_periods_given_as_a_range(span, periods):
    text = cube("Ax Bo", f'TIMEVAL("tid")={span};', "0 3 8 0 0 5 4 0 0 11 6 0", '"tid","origin"')
    assert read(text).groupby("time")["flow"].sum().to_dict() == dict(
        zip(periods, [11, 9, 17], strict=True)
    )


def test_units_other_than_persons_are_named():
    with pytest.warns(ms.DataWarning, match="'1000 persons' are as written"):
        read(cube("Ax Bo", 'UNITS="1000 persons";', "0 3 8 0"))
    keywords = (
        'CONTVARIABLE="tieto";VALUES("tieto")="Muutot","Osuus";'
        'UNITS("Muutot")="antal";UNITS("Osuus")="per 1 000";'
    )
    text = cube("Ax Bo", keywords, "0 30 80 0 0 2.5 4.1 0", '"tieto","origin"')
    with pytest.warns(ms.DataWarning, match="different units"):
        read(text)
    assert read(text, where={"tieto": "Muutot"})["flow"].sum() == 110


@pytest.mark.parametrize(("number", "figures"), [(2, 24), (4, 48), (6, 24)])
def test_public_files_with_dotted_keywords(number, figures, real_file):
    path = real_file(f"formats/pxR_example{number}.px")
    sheet = open_sheets(path, None, None, None, Account())[""]()
    assert sorted(map(int, sheet.texts(sheet.codes[1:, -1]))) == list(range(1, figures + 1))


def message(*rows, columns="COUNTERPART_AREA,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS"):
    lines = [f"dataflow,X:IMMIGRATION(1.0),{row}" for row in rows]
    return "\n".join([f"STRUCTURE[;],STRUCTURE_ID,ACTION,{columns}", *lines])


ROWS = ("M,AT,DE,2020,11,A", "I,DE,AT,2020,23,A", "R,AT,FR,2020,5,A", "A,FR,AT,2020,47,A")
FLOWS = {("AT", "DE"): 11, ("DE", "AT"): 23, ("AT", "FR"): 5, ("FR", "AT"): 47}


@pytest.mark.parametrize(
    ("before", "after", "changes"),
    [
        ([], ["D,DE,FR,2020,900,"], {}),
        ([], ["D,AT,FR,2020,-,"], {("AT", "FR"): None}),
        ([], ["D,FR,,,,"], {("FR", "AT"): None}),
        (["M,DE,FR,2020,8,A", "D,,,,,"], [], {}),
        ([], ["D,AT,FR,2020,,-"], {}),
        ([], ["M,AT,FR,2020,6,E"], {("AT", "FR"): 6}),
        ([], ["M,AT,FR,2020,,E"], {}),
        ([], ["R,AT,FR,2020,NaN,M"], {("AT", "FR"): None}),
    ],
)
def test_actions_are_applied_in_order(before, after, changes):
    with pytest.warns(ms.DataWarning, match="Left out"):
        frame = read(message(*before, *ROWS, *after), unmatched="keep")
    assert moves(frame) == {pair: x for pair, x in (FLOWS | changes).items() if x}


def test_rows_that_hold_no_figure():
    text = message(*ROWS, "M,AT,~,~,,B", "M,,DE,,,B", "M,DE,FR,2020,#N/A,M")
    frame = read("A title\n" + text)
    assert moves(frame) == FLOWS and len(frame) == 5
    with pytest.raises(ms.InputError, match="'X' in row 6, column C is not an ACTION"):
        read(message(*ROWS, "X,DE,FR,2020,3,A"))
    with pytest.raises(ms.InputError, match="Row 6 deletes data"):
        read(message(*ROWS, "D,DE,FR,2020,3,A", columns="origin,destination,year,flow,note"))


def test_titles_in_lower_case():
    header, rows = message(*ROWS, "D,DE,FR,2020,900,").split("\n", 1)
    with pytest.warns(ms.DataWarning, match="ACTION is D"):
        assert moves(read(f"{header.lower()}\n{rows}")) == FLOWS


def test_a_history_gives_its_current_figures():
    rows = ["R,2022,,AT,DE,2020,11", "R,2021,2022,AT,DE,2020,9", "R,2021,,DE,AT,2020,23"]
    columns = "VALID_FROM,VALID_TO,COUNTERPART_AREA,REF_AREA,TIME_PERIOD,OBS_VALUE"
    with pytest.warns(ms.DataWarning, match="VALID_TO"):
        assert moves(read(message(*rows, columns=columns))) == {("AT", "DE"): 11, ("DE", "AT"): 23}


def test_names_beside_codes_and_keys():
    text = (
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,SERIES_KEY,partner,Partner,geo,Reporter,"
        "TIME_PERIOD,Time,OBS_VALUE,Observation value\n"
        "dataflow,X:Y,Emigration,R,A.B,A1,Ax,B1,Bo,2020,,7,\n"
        "dataflow,X:Y,Emigration,R,B.A,B1,Bo,A1,Ax,2020,,12,\n"
    )
    assert moves(read(text)) == {("Bo", "Ax"): 7, ("Ax", "Bo"): 12}
    assert set(read(message(*ROWS).replace("2020", "2020: Year 2020"))["time"]) == {2020}


def test_the_code_for_a_total_and_a_dimension_after_the_figures():
    rows = ["R,AT,DE,2020,9,_T", "R,AT,DE,2020,4,F", "R,AT,DE,2020,NaN,M"]
    rows += ["R,DE,AT,2020,8,_T", "R,DE,AT,2020,NaN,F", "R,DE,AT,2020,5,M"]
    frame = read(message(*rows, columns="COUNTERPART_AREA,REF_AREA,TIME_PERIOD,OBS_VALUE,SEX"))
    assert frame.groupby("SEX")["flow"].sum().to_dict() == {"F": 4, "M": 5}


def test_data_sets_in_both_directions_draw_a_warning():
    text = message(*ROWS) + "\ndataflow,X:EMIGRATION(1.0),R,DE,FR,2020,3,A"
    with pytest.warns(ms.DataWarning, match="For emigration"):
        read(text)


@pytest.mark.parametrize("separator", ["\t", ";"])
def test_packed_keys_with_one_year(separator):
    lines = [f"A,{a},15,{b}{separator}{x} p" for (a, b), x in FLOWS.items()]
    text = "\n".join([f"freq,partner,age,geo\\TIME_PERIOD{separator}2022 ", *lines])
    frame = read(text, origin="partner", destination="geo")
    assert moves(frame) == FLOWS and set(frame["time"]) == {2022}


@pytest.mark.parametrize(("mark", "cell"), [(9999, "9999.0"), ("-1.5", "-1.50")])
def test_a_number_is_a_mark_however_it_is_spelt(mark, cell):
    frame = read(f"origin,destination,flow\nAx,Bo,2.5\nBo,Ax,{cell}\n", missing=mark)
    assert moves(frame) == {("Ax", "Bo"): 2.5}
