"""How the files of populations and distances are refused."""

import zipfile

import pandas as pd
import pytest

import migstats as ms
from migstats.io import companions
from migstats.io.companions import Companion

KM = "origin,destination,distance\nAx,Bo,12.5\nAx,Cu,8\nBo,Cu,4\n"
PEOPLE = "zone,population\nAx,5\nBo,6\nCu,7\n"


def read(role, path):
    if role == "distances":
        return companions.read_distances(path, Companion(role, "."))
    return companions.read_population(path, pd.Index(["Ax", "Bo", "Cu"]), Companion(role))


@pytest.mark.parametrize(("role", "content"), [("distances", KM), ("population", PEOPLE)])
def test_a_limit_stays_a_limit(role, content, tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    path.write_text(content)
    monkeypatch.setattr(ms.limits, "table_cells", 5)
    with pytest.raises(ms.LimitError, match=r"^a\.csv: .*table_cells"):
        read(role, path)


@pytest.mark.parametrize(
    ("role", "content", "step"),
    [("distances", KM, "read_table"), ("population", PEOPLE, "open_sheets")],
)
def test_a_fault_of_the_program_is_not_blamed_on_the_file(
    role, content, step, tmp_path, monkeypatch
):
    def crash(*args, **options):
        raise ValueError("operands differ in row 3")

    path = tmp_path / "a.csv"
    path.write_text(content)
    monkeypatch.setattr(companions, step, crash)
    with pytest.raises(ValueError, match=r"^operands") as caught:
        read(role, path)
    assert type(caught.value) is ValueError


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (KM.replace("8", "-8"), r"'-8' in row 3, column C is negative\. Correct it\.$"),
        (KM.replace("8", '"8,5"'), "different decimal marks"),
        (
            KM.replace("12.5", "12.345").replace(",", "\t"),
            r"decimal='\.' or ',', or distances_decimal= for this",
        ),
        ("a,b\n1,2\n3,4\n", "needs the columns origin, destination and distance"),
        (",Ax,Bo,Cu\nAx,0,1,2\nBo,5,0,3\nCu,2,3,0\n", "a matrix that is symmetric"),
    ],
)
def test_a_faulty_table_of_distances_is_told_from_none(content, message, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(content)
    with pytest.raises(ms.InputError, match=message):
        companions.read_distances(path, Companion("distances"))


@pytest.mark.parametrize(
    ("second", "message"),
    [(KM, "Several sheets .* distances_sheet="), (KM + 'Cu,"Ax,8\n', r"b\.csv: A quote opened")],
)
def test_an_archive_of_distances_says_what_is_wrong(second, message, tmp_path):
    with zipfile.ZipFile(tmp_path / "km.zip", "w") as archive:
        archive.writestr("a.csv", KM)
        archive.writestr("b.csv", second)
    with pytest.raises(ms.InputError, match=message):
        read("distances", tmp_path / "km.zip")
