import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.errors import InputError
from agent.files import nodes
from agent.files.documents import line_of, read_document


@pytest.fixture(params=["libyaml", "python"])
def read(request, tmp_path, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(nodes, "PARSER", yaml.BaseLoader)

    def read(text, name="file.yaml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_document(tmp_path / name, names="links")

    return read


def test_values_have_the_types_of_yaml_1_2(read):
    found = read("v: [1e-3, no, on, 007, 0x1f, true, ~, '1', 1:30, 2024-05-17, !!str 5, -.inf, .5]")["v"]
    expected = [0.001, "no", "on", 7, 31, True, None, "1", "1:30", "2024-05-17", "5", float("-inf"), 0.5]
    assert [(type(value), value) for value in found] == [(type(value), value) for value in expected]


def test_keys_and_listed_names_stay_as_typed(read):
    names = ["007", "no", "1e3", "null", "true", "1.10"]
    found = read(f"a: {{{', '.join(f'{name}: 1' for name in names)}}}\nlinks: [[{', '.join(names)}]]")
    assert list(found["a"]) == found["links"][0] == names


def test_aliases_and_merges_work_and_own_keys_win(read):
    found = read("---\na: &base {x: 1, y: 2}\nb: {y: 3, <<: *base}\nc: *base\n---\n")
    assert found == {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3}, "c": {"x": 1, "y": 2}}


@pytest.mark.parametrize("value", ["[1,5, 2,5]", "[1,5, 2]", "[-1,5e3, 2]", "[0,05]", "{tag: 7,07}", "0,1", "1.234,5"])
def test_a_decimal_comma_is_refused(read, value):
    with pytest.raises(InputError, match=r"yaml:2: .* looks like a number with a comma"):
        read(f"a: 1\nb: {value}\n")


def test_a_decimal_comma_that_is_valid_json_is_refused_too(read):
    with pytest.raises(InputError, match="json:2: 1,5 looks like"):
        read('{"a": 1,\n"b": [1,5, 2]}', "file.json")


@pytest.mark.parametrize("value", ["[1,5]", "[[0,1], [2,3]]", "[1.5,2, 3]", "[1,2,3, 4,5,6]", '"1,5"', "[1,2,\n  3,4]"])
def test_a_compact_list_is_not_a_decimal_comma(read, value):
    assert read(f"a: {value}") == {"a": json.loads(value)}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 20))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 2000))
FAULTS = {
    "twice": ("a: 1\nb: 2\n'a': 3", ":3: 'a' appears twice; the first is on line 1"),
    "twice in JSON": ('{"a": 1,\n"a": 2}', ":2: 'a' appears twice"),
    "tab": ("a:\n\tb: 1", ":2: YAML does not allow tabs"),
    "no-break space": ("a:\u00a01\nb: 2", ":1: a no-break space"),
    "open bracket": ("a: [1, 2\nb: 3", ":2: not valid YAML: .* from line 1"),
    "tight colon": ("a: {tag:7.07}", ":1: tag:7.07 has no value"),
    "two documents": ("a: 1\n---\nb: 2", ":3: a second document"),
    "tag": ("a: !!python/object/apply:os.getcwd []", ":1: the tag .* is not supported"),
    "control": ("a: ü\nb: \x07", r":2: the control character U\+0007"),
    "list as key": ("[a]: 1", ":1: a key must be a name"),
    "cycle": ("a: &a [*a]", ":1: the alias"),
    "bomb": (BOMB, "counting every use of an alias"),
    "deep aliases": (CHAIN, "nested more than 32"),
    "33 levels": ("a: " + "[" * 33 + "]" * 33, ":1: values are nested more than 32"),
    "deep": ("a: " + "[" * 100_000, "nested more than 32|nesting depth"),
    "deep JSON": ('{"a": ' + "[" * 100_000 + "]" * 100_000 + "}", "nested more than 32|nesting depth"),
}


@pytest.mark.parametrize(("text", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_refused_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_broken_json_is_reported_as_json(read):
    with pytest.raises(InputError, match="json:2: not valid JSON"):
        read('{"a": 1,\n// note\n"b": 2}', "file.json")


def test_a_line_is_that_of_the_value_or_of_the_nearest_one_around_it(tmp_path):
    (file := tmp_path / "file.yaml").write_text("# title\nA:\n  b:\n    - 1\n    - 2\n")
    assert [line_of(file, where) for where in [("a",), ("a", "b", 1), ("a", "b", "absent")]] == [2, 5, 3]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("a1-.,:[]{}&*!|>?'\"#<% \n\t\\", max_size=25))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    (file := tmp_path_factory.getbasetemp() / "any.yaml").write_text(text)
    try:
        json.dumps(read_document(file))
    except InputError as error:
        assert error.file == file
        assert error.line >= 1
