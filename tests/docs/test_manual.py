import functools
import importlib.util
import re
from pathlib import Path

import pytest

import migstats as ms

spec = importlib.util.spec_from_file_location(
    "redraw", Path(__file__).parents[2] / "tools" / "redraw.py"
)
redraw = importlib.util.module_from_spec(spec)
spec.loader.exec_module(redraw)

WITH_CODE = [page for page in redraw.PAGES if redraw.examples_of(page)]
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")
SHELL_EXAMPLE = re.compile(r"^```sh\n[^`]*^```\n\n```text\n[^`]*^```\n", re.M)
REMEDY = "run python tools/redraw.py"
run = functools.cache(redraw.run)


def pieces(output):
    """Split into words and numbers in turn, without spacing or the lengths of rules."""
    parts = NUMBER.split(re.sub(r"([-=─])\1{2,}", r"\1\1\1", output))
    return ["".join(part.split()) for part in parts]


def near(shown, real):
    """Allow one unit in the last decimal place, or a part in a million; counts must be equal."""
    digits, _, power = shown.partition("e")
    decimals = len(digits.partition(".")[2])
    unit = 10.0 ** (int(power or 0) - decimals) if decimals else 0
    shown, real = (float(text.replace(",", "")) for text in (shown, real))
    return shown == pytest.approx(real, abs=1.01 * unit, rel=1e-6)


def agree(shown, real):
    shown, real = pieces(shown), pieces(real)
    return shown[::2] == real[::2] and all(map(near, shown[1::2], real[1::2]))


@pytest.mark.parametrize(
    ("real", "expected"),
    [
        ("slope  -1.052  of 1,980 in 1971", True),
        ("slope -1.053 of 1,980 in 1971\n", True),
        ("slope -1.054 of 1,980 in 1971", False),
        ("slope 1.052 of 1,980 in 1971", False),
        ("slope -1.052 of 1,980 in 1972", False),
        ("decay -1.052 of 1,980 in 1971", False),
        ("slope -1.052 of 1,980 in 1971 2", False),
        ("", False),
    ],
)
def test_only_spacing_and_last_digits_may_differ(real, expected):
    assert agree("slope -1.052 of 1,980 in 1971", real) is expected


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_code_runs_without_a_warning_of_ours_and_does_what_is_shown(page):
    for example in run(page):
        if not agree(example.shown, example.printed):
            assert example.shown == example.printed, REMEDY
        for name in example.figures:
            assert f"pictures/{name}" in example.prose_after
            assert (redraw.PICTURES / name).is_file(), REMEDY


def outputs_without_code(text):
    """Return the text blocks that do not come directly after a block of Python or shell code."""
    rest = SHELL_EXAMPLE.sub("", redraw.EXAMPLE.sub("(example)\n", text))
    return re.findall(r"^```text\n(.*?)^```", rest, re.M | re.S)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("```python\nprint(1)\n```\n\n```text\n1\n```\n", []),
        ("```sh\necho 1\n```\n\n```text\n1\n```\n", []),
        ("```python\nprint(1)\n```\n\n```text\n1\n```\n\n```text\n2\n```\n", ["2\n"]),
        ("```sh\necho 1\n```\n\nWords.\n\n```text\n1\n```\n", ["1\n"]),
    ],
)
def test_an_output_without_its_code_is_found(text, expected):
    assert outputs_without_code(text) == expected


@pytest.mark.parametrize("page", redraw.PAGES, ids=lambda page: page.name)
def test_every_output_follows_its_code(page):
    assert outputs_without_code(page.read_text(encoding="utf-8")) == []


def test_the_api_reference_has_every_public_name_and_data_set():
    text = (redraw.ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = set(re.findall(r"^\.\. \w+:: (?:migstats\.)?(\S+)", text, re.M))
    public = {*ms.__all__, *(f"datasets.{name}" for name in ms.datasets.__all__)}
    assert public - listed == set()


def test_every_plot_is_in_a_picture():
    drawn = {plot for page in WITH_CODE for example in run(page) for plot in example.plots}
    assert drawn == set(ms.graphics.__all__)


def test_each_picture_is_small_and_comes_from_one_example():
    saved = [name for page in WITH_CODE for example in run(page) for name in example.figures]
    pictures = list(redraw.PICTURES.glob("*.png"))
    assert sorted(saved) == sorted(picture.name for picture in pictures)
    assert max(picture.stat().st_size for picture in pictures) <= redraw.MOST_BYTES


def test_redrawing_rewrites_output_and_pictures_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(redraw, "PICTURES", tmp_path)
    silent = '```python\nimport matplotlib.pyplot as plt\nplt.figure().savefig("a.png")\n```\n'
    loud, prose = "```python\nprint(6 * 7)\n```\n", "\nWords.\n\n```text\nkept\n```\n\n"
    stale, fresh = "\n```text\n41\n```\n", "\n```text\n42\n```\n"
    page = tmp_path / "page.md"
    page.write_text(silent + stale + prose + loud + stale + prose + loud)
    redraw.redraw(page)
    assert page.read_text() == silent + prose + loud + fresh + prose + loud + fresh
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", redraw.PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_links_every_page():
    readme, *pages = redraw.PAGES
    text = readme.read_text(encoding="utf-8")
    assert [page.name for page in pages if f"(docs/{page.name}" not in text] == []
