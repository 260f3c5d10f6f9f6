"""participants.tsv and the sessions files, as people save them."""

import json

import pytest

from connectome_wf.errors import BadDataError
from connectome_wf.io.bids.columns import misspelt_level
from connectome_wf.io.bids.participants import read_columns

CLEAN = (
    "participant_id\tgroup\tage\nsub-01\tpatient\t31.5\nsub-02\tcontrol\tn/a\nsub-03\tpatient\t40\n"
)
VISITS = [(f"sub-0{number}", "n/a") for number in (1, 2, 3)]


def read(folder, text, visits=VISITS, encoding="utf-8"):
    (folder / "participants.tsv").write_bytes(text.encode(encoding))
    return read_columns(folder, visits)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\t", ";").replace(".", ","),
        CLEAN.replace("\t", ",").replace("31.5", '"31,5"'),
        CLEAN.replace(".", ","),
        CLEAN.replace("sub-", ""),
        CLEAN.replace("sub-0", ""),
        CLEAN.replace("sub-", "Sub-").replace("participant_id", "Participant ID"),
        CLEAN.replace("patient\t40", "Patient \t\u00a040"),
        CLEAN.replace("\n", "\r\n\t\t\r\n\r\n"),
        CLEAN.replace("\n", "\t\t\n"),
        CLEAN.replace("n/a", ""),
        CLEAN.replace("n/a", "NA"),
        "\ufeffOur study, second wave\n\n" + CLEAN + "# checked\nsub-09\tother\t?\n",
        CLEAN + "sub-01\tpatient\t31.5\n",
    ],
)
def test_other_ways_to_save_it_give_the_clean_result(tmp_path, text):
    columns = read(tmp_path, text)
    assert {name: column.values for name, column in columns.items()} == {
        "group": ["patient", "control", "patient"],
        "age": [31.5, None, 40],
    }
    assert not any(column.conflict or column.not_numbers for column in columns.values())


def test_what_excel_saves_on_windows_keeps_its_accents(tmp_path):
    text = CLEAN.replace("control", "témoin").replace("age", "âge").replace("\n", "\r\n")
    columns = read(tmp_path, text.replace("\t", ";").replace(".", ","), encoding="cp1252")
    assert columns["group"].values[1] == "témoin" and columns["âge"].values == [31.5, None, 40]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("participant_id", "subject"), "no column participant_id"),
        (CLEAN.replace("\tcontrol", ""), "row 3 has 2 cells"),
        (CLEAN.replace("\t", ",").replace(".", ","), "row 2 has 4 cells"),
        (CLEAN.replace("control", '"control'), "row 3: .* quotation marks"),
        (CLEAN.replace("age", "group"), "two columns called group"),
    ],
)
def test_a_broken_table_is_refused_with_its_row(tmp_path, text, words):
    with pytest.raises(BadDataError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize("cell", ["40 years", "89+", "1,234", "=1+1", "inf"])
def test_a_doubtful_number_is_kept_as_text_with_its_row(tmp_path, cell):
    age = read(tmp_path, CLEAN.replace("\n", "\n\n", 1).replace("40", cell))["age"]
    assert "row 5" in age.not_numbers and repr(cell) in age.not_numbers
    assert age.values == ["31.5", None, cell]


def test_rows_that_disagree_are_both_named(tmp_path):
    columns = read(tmp_path, CLEAN + "01\tcontrol\t31.5\n")
    assert "row 5" in columns["group"].conflict and "row 2" in columns["group"].conflict
    assert not columns["age"].conflict


def test_a_label_that_fits_two_people_is_refused_and_one_of_another_is_not_taken(tmp_path):
    for name in ("sub-001", "sub-01"):
        (tmp_path / name).mkdir()
    assert read(tmp_path, "participant_id\tage\nsub-001\t5\n01\t6\n")["age"].values[0] == 6
    with pytest.raises(BadDataError, match="row 2: '1' may be sub-001 or sub-01"):
        read(tmp_path, "participant_id\tage\n1\t5\n")


def test_declared_levels_stay_apart_and_make_a_factor_of_numbers(tmp_path):
    text = "participant_id\tgene\tsite\n01\tAA\t1\n02\tAa\t2\n03\tAA\t3\n"
    assert "row 3: the gene 'Aa' is read as 'AA'" in read(tmp_path, text)["gene"].notes[0]
    levels = {"gene": {"Levels": {"AA": "", "Aa": ""}}, "site": {"Levels": dict.fromkeys("123")}}
    (tmp_path / "participants.json").write_text(json.dumps(levels))
    columns = read(tmp_path, text, encoding="utf-16")
    assert columns["gene"].values == ["AA", "Aa", "AA"] and columns["site"].values == list("123")


TWICE = [(f"sub-0{number}", f"ses-0{session}") for number in (1, 3) for session in (1, 2)]


def with_sessions(folder, text):
    (folder / "sub-01").mkdir()
    (folder / "sub-01/sub-01_sessions.tsv").write_text(text)
    return read(folder, CLEAN, TWICE)


@pytest.mark.parametrize("heading", ["age", "Age", "AGE "])
def test_a_sessions_missing_value_stays_missing(tmp_path, heading):
    columns = with_sessions(tmp_path, f"session_id;{heading};dose\n2;33,25;0\n1;;5\n")
    assert columns["age"].values == [None, 33.25, None, None]
    assert columns["dose"].values == [5, 0, None, None]
    assert columns["group"].values == ["patient"] * 4


def test_a_mistyped_session_is_named(tmp_path):
    age = with_sessions(tmp_path, "session_id\tage\nses-01\t31.5\nses-O2\t33\n")["age"]
    assert "row 3 has the session 'ses-O2'" in age.conflict and age.values[1] is None


def test_a_visit_without_a_scan_is_no_fault(tmp_path):
    age = with_sessions(tmp_path, "session_id\tage\n1\t31.5\n2\t33\nses-phone\t34\n")["age"]
    assert age.values[:2] == [31.5, 33] and not age.conflict


def column(folder, name, cells):
    rows = [f"{number}\t{cell}\n" for number, cell in enumerate(cells, 1)]
    visits = [(f"sub-{number}", "n/a") for number in range(1, len(cells) + 1)]
    return read(folder, "".join([f"participant_id\t{name}\n", *rows]), visits)[name]


@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("icv", ["1,523,400", "998,200", "1400000"], [1523400, 998200, 1400000]),
        ("icv", ["1.523.400,5", "998.200"], [1523400.5, 998200]),
        ("icv", ["1 523 400", "1'400'000", "1,200.5"], [1523400, 1400000, 1200.5]),
        ("age", ["31", ".", "?", "40", "#VALUE!", "unknown"], [31, None, None, 40, None, None]),
        ("group", ["a", ".", "b", "--", "none"], ["a", None, "b", None, "none"]),
        ("amyloid", ["+", "-", "."], ["+", "-", None]),
        ("sex", ["M", "male", "M", "f", "Female", "f"], ["M", "M", "M", "f", "f", "f"]),
        ("group", ["ill.", "ill", "ill", "\uff49ll"], ["ill"] * 4),
        ("smoker", ["Y", "yes", "yes", "no"], ["yes", "yes", "yes", "no"]),
        ("group", ["old control", "old_controls", "old control"], ["old control"] * 3),
    ],
)
def test_cells_are_read_as_they_are_meant(tmp_path, name, cells, values):
    found = column(tmp_path, name, cells)
    assert found.values == values and not found.not_numbers


@pytest.mark.parametrize(
    ("common", "rare", "misspelt"),
    [
        ("patient", "patinet", True),
        ("control", "contol", True),
        ("patient", "pat", True),
        ("female", "male", False),
        ("groupA", "groupB", False),
        ("site11", "site12", False),
        ("nonresponder", "responder", False),
    ],
)
def test_a_slip_is_told_from_a_rare_level(tmp_path, common, rare, misspelt):
    found = misspelt_level(column(tmp_path, "group", [common] * 6 + [rare]))
    assert found == ((rare, common) if misspelt else None)
