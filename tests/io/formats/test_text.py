import pytest

from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.formats.text import MAX_TEXT_BYTES, read_json, read_text


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends_do_not_matter(tmp_path, encoding, newline):
    (tmp_path / "t").write_bytes(f"Précunéus{newline}2{newline}".encode(encoding))
    assert read_text(tmp_path / "t") == "Précunéus\n2\n"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16-le", "utf-16-be"])
def test_a_short_text_is_not_taken_for_another_code_page(tmp_path, encoding, caplog):
    words = "Précunéus Zürich São België Århus Niño œdème Tromsø µm² 5°C l’insula €5 ±1 É"
    for text in ["", *(start + word for word in words.split() for start in ("1 ", "id;name\n1;"))]:
        (tmp_path / "t").write_bytes(text.encode(encoding))
        assert read_text(tmp_path / "t") == text
    assert ("should not say 'Zürich'" in caplog.text) == (encoding == "cp1252")


def test_utf_8_may_hold_hardly_any_ascii(tmp_path):
    (tmp_path / "t").write_bytes(f'{{"Name": "{"視床" * 100}"}}'.encode())
    assert read_json(tmp_path / "t") == {"Name": "視床" * 100}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"a": "視床"}'.encode("cp932"), "Save it as UTF-8"),
        (b'{"a": 1,\n}', "line [12]"),
        (b'{"a": 1, "a": 2}', "two values for 'a'"),
        (b"[1]", "JSON object"),
        (b"[" * 100_000, "not valid JSON"),
        (b"ab\0\0cd", "binary"),
    ],
    ids=["code page", "comma", "duplicate", "list", "deep", "binary"],
)
def test_unreadable_json_names_the_cause(tmp_path, content, cause):
    (tmp_path / "a.json").write_bytes(content)
    with pytest.raises(BadDataError, match=f"a.json.*{cause}"):
        read_json(tmp_path / "a.json")


def test_text_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "big").open("wb") as stream:
        stream.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(BadDataError, match="limit of 16 MB"):
        read_text(tmp_path / "big")


@pytest.mark.parametrize(
    ("pointer", "remedy"),
    [
        ("/annex/objects/MD5E-s9--0a.bval\n", "datalad get"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_a_placeholder_is_not_taken_for_content(tmp_path, pointer, remedy):
    (tmp_path / "t").write_text(pointer)
    with pytest.raises(MissingInputError, match=f"never fetched.*{remedy}"):
        read_text(tmp_path / "t")
