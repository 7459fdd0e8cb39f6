"""A refusal keeps its class on the way out, and a fault of the program never passes for one."""

import io
import zipfile

import pytest

import migstats as ms
from migstats import cli

TEXT = "origin,destination,flow\nQuébec,Yukon,12\nYukon,Québec,7\n"


def as_file():
    return io.BytesIO(TEXT.encode())


def as_archive():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("a.csv", TEXT)
        archive.writestr("b.csv", TEXT)
    return io.BytesIO(stream.getvalue())


@pytest.fixture
def faulty_reader(monkeypatch):
    def fail(*arguments):
        raise ValueError("operands could not be broadcast together")

    monkeypatch.setattr("migstats.io.formats.sources.read_text", fail)


@pytest.mark.parametrize(
    ("source", "start"), [(as_file, "The file: "), (as_archive, "The file: a.csv: ")]
)
def test_a_limit_stays_a_limit(source, start, monkeypatch):
    monkeypatch.setattr(ms.limits, "table_cells", 5)
    with pytest.raises(ms.LimitError, match=f"^{start}.*table_cells"):
        ms.read_flows(source())


@pytest.mark.parametrize("source", [as_file, as_archive])
def test_a_fault_is_not_blamed_on_the_file(source, faulty_reader):
    with pytest.raises(ValueError, match="^operands") as caught:
        ms.read_flows(source())
    assert type(caught.value) is ValueError


def test_the_command_line_lets_a_fault_through(faulty_reader, tmp_path):
    path = tmp_path / "flows.csv"
    path.write_bytes(TEXT.encode())
    with pytest.raises(ValueError, match="^operands"):
        cli.main(["read", str(path)])


@pytest.mark.parametrize("argument", [{"sep": "\n"}, {"encoding": "undefined"}])
def test_arguments_that_a_library_rejects_are_refused_by_name(argument):
    with pytest.raises(ms.InputError, match=f"{next(iter(argument))}="):
        ms.read_flows(as_file(), **argument)


def test_a_stream_that_cannot_be_read_is_refused():
    closed = as_file()
    closed.close()
    for stream in (closed, io.TextIOWrapper(as_file(), encoding="ascii")):
        with pytest.raises(ms.InputError, match="mode 'rb'"):
            ms.read_flows(stream)
