"""A message keeps its remedies as data on every way to the command and the page."""

import ast
import json
import pickle
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import pcdoa
from benchmarks.recordings import npz
from pcdoa import InputError
from pcdoa.io import Choices, Contents, Question, open_files, pack, survey, unpack
from pcdoa.io.precedence import MisfitError
from pcdoa.io.readers import isolated
from pcdoa.io.remedies import for_the_page
from pcdoa.model.messages import Caveat, Message, Remedy
from pcdoa.web.asking import Known, asked, remedied

OFFSET = Message(
    "It may be an offset: give ", Remedy("dc", "remove"), ". Or see ", Remedy("spacing"), ".", offers=[Remedy("band")]
)
SAMPLES = np.exp(0.4j * np.arange(24)).reshape(4, 6)


def data_of(message):
    return str(message), message.parts, message.remedies


def buttons_in(shown):
    """What each one does, and with what."""
    if isinstance(shown, list):
        return [button for part in shown for button in buttons_in(part)]
    if hasattr(shown, "data-action"):
        return [(getattr(shown, "data-action"), getattr(shown, "data-argument"))]
    return buttons_in(shown.children) if hasattr(shown, "children") else []


def problem_of(variables, **settings):
    return survey(open_files([("a.npz", npz(**variables))], Choices()), Choices.parse(settings)).problem


def test_the_command_has_flags_and_the_page_has_labels_and_buttons():
    assert OFFSET == "It may be an offset: give --dc remove. Or see --spacing."
    assert remedied(OFFSET)[0] == "It may be an offset: give “DC offset: Remove it”. Or see “Sensor spacing”."
    assert buttons_in(remedied(OFFSET)) == [("reveal", "band"), ("answer", "dc=remove"), ("reveal", "spacing")]


def test_a_users_text_never_becomes_a_button():
    refusal = problem_of({"X": SAMPLES}, roles="eta=--dc remove")
    assert for_the_page(refusal.message) == "The file has no variable --dc remove beside the samples. See “Roles”."
    assert buttons_in(asked(refusal, {}, Known())) == [("reveal", "roles")]

    question = problem_of({"--dc": SAMPLES, "--axes": SAMPLES})
    assert "--dc" in for_the_page(question.text)
    assert sorted(buttons_in(asked(question, {}, Known()))) == [("answer", "key=--axes"), ("answer", "key=--dc")]


def test_a_variable_that_was_skipped_is_known_by_its_name():
    unreadable = np.array([{}], object)
    assert "X is a Python object" in str(problem_of({"X": unreadable, "Y": SAMPLES}))
    assert problem_of({"X notes": unreadable, "Y": SAMPLES}) is None


def test_a_question_lists_its_first_answers():
    assert str(Question("Which?", "sample_rate")) == "Which? Answer with --sample-rate."
    many = Question("Which?", "key", {name: name for name in "abcdefghi"})
    assert str(many) == "Which? Answer with --key a or b or c or d or e or f or g or h or another."
    assert many.message.remedies == (Remedy("key"),)


@pytest.mark.parametrize(
    "error", [InputError(OFFSET), Question(OFFSET, "axes", {"TM": "Time first"}), MisfitError(OFFSET, "eta", "xi")]
)
def test_an_error_can_be_pickled(error):
    copy = pickle.loads(pickle.dumps(error))
    assert type(copy) is type(error) and str(copy) == str(error) and vars(copy) == vars(error)
    assert data_of(copy.message) == data_of(error.message) and Remedy("dc", "remove") in copy.message.remedies


def test_remarks_keep_their_remedies_in_the_cache():
    contents = Contents(
        "test", {"X": SAMPLES}, notes=("Plain.", OFFSET), warnings=(Caveat(OFFSET),), skipped={"a": "b"}
    )
    copy = unpack(pack(contents))
    assert copy.notes == contents.notes and copy.skipped == contents.skipped
    assert data_of(copy.notes[1]) == data_of(copy.warnings[0]) == data_of(OFFSET)


def test_a_refusal_keeps_its_remedies_on_the_way_from_the_isolated_reader(monkeypatch):
    refusing = f"""
from pcdoa.io.readers import matlab_files
from pcdoa.model.checks import InputError
from pcdoa.model.messages import Message
def refuse(*_):
    raise InputError(Message.from_json({json.dumps(OFFSET.as_json())}))
matlab_files.read_mat5 = refuse
_serve("""
    monkeypatch.setattr(isolated, "_CHILD", isolated._CHILD.replace("\n_serve(", refusing))
    with pytest.raises(InputError) as refused:
        isolated.read_isolated([("mat5", b"")])
    assert data_of(refused.value.message) == data_of(OFFSET)


def library_nodes():
    """The syntax of all but the commands, whose own options are no settings of a file."""
    package = Path(pcdoa.__file__).parent
    for path in sorted(package.rglob("*.py")):
        place = path.relative_to(package).as_posix()
        if not place.startswith("cli/") and place not in ("web/serving.py", "model/messages.py"):
            yield from ((place, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def test_no_sentence_spells_a_flag_out():
    nodes = list(library_nodes())
    docstrings = {node.value for _, node in nodes if isinstance(node, ast.Expr)}
    texts = [(place, node) for place, node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
    flag = re.compile(r"(^| )--([a-z]|$)")
    spelt = [f"{place}:{node.lineno}" for place, node in texts if flag.search(str(node.value))]
    assert len(texts) > 1000
    assert spelt == []


def test_every_remedy_names_a_setting_and_a_value_that_it_takes():
    calls = [node for _, node in library_nodes() if isinstance(node, ast.Call) and ast.unparse(node.func) == "Remedy"]
    stated = [[part.value if isinstance(part, ast.Constant) else None for part in call.args] for call in calls]
    remedies = [Remedy(*parts) for parts in stated if parts[0]]
    assert len(remedies) > 30
    assert {remedy.setting for remedy in remedies} <= {field.name for field in fields(Choices)}
    for remedy in remedies:
        assert not remedy.value or Choices.parse({remedy.setting: remedy.value}).given()
