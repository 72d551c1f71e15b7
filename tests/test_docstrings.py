"""``help()`` alone is enough to use each public name."""

import dataclasses
import doctest
import inspect
import re

import pytest

import pcdoa


def public_names():
    """Each name of the package, the functions of its modules, and the methods of its classes."""
    for name in pcdoa.__all__:
        thing = getattr(pcdoa, name)
        yield name, thing
        if inspect.ismodule(thing) or inspect.isclass(thing):
            for member, function in vars(thing).items():
                own = inspect.isfunction(function) and inspect.getmodule(function) is inspect.getmodule(thing)
                if own and not member.startswith("_"):
                    yield f"{name}.{member}", function


PUBLIC = dict(public_names())
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
CLASSES = [name for name, thing in PUBLIC.items() if dataclasses.is_dataclass(thing)]


def sections_of(thing):
    """The text under each underlined heading, in their order."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries_in(section):
    """The names that a section explains. Each starts a line, and several may share one."""
    heads = [line.partition(" :")[0] for line in section.splitlines() if line and not line.startswith(" ")]
    return {name.strip(" *") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_ends_in_an_example_that_runs(name, tmp_path, monkeypatch):
    assert list(sections_of(PUBLIC[name]))[-1:] == ["Examples"]
    monkeypatch.chdir(tmp_path)
    # No names are given, so an example imports what a reader would have to.
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    report = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert result.attempted and not result.failed, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_explains_every_argument_and_the_result(name):
    sections = sections_of(PUBLIC[name])
    arguments = set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    explained = entries_in(sections.get("Parameters", "") + sections.get("Other Parameters", ""))
    assert arguments - explained == set()
    assert "Returns" in sections


@pytest.mark.parametrize("name", CLASSES)
def test_a_docstring_explains_every_field_and_property(name):
    kind, sections = PUBLIC[name], sections_of(PUBLIC[name])
    explained = entries_in(sections.get("Parameters", "") + sections.get("Attributes", ""))
    assert {field.name for field in dataclasses.fields(kind)} - explained == set()
    properties = {member: one for member, one in vars(kind).items() if isinstance(one, property)}
    assert [member for member, one in properties.items() if not one.__doc__ and member not in explained] == []
