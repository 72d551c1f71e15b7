"""Chooses the samples among a file's variables, and stacks those that come one for each receiver."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from pcdoa.io.choices import Choices, Question
from pcdoa.io.contents import AXES_SUFFIX, FILES, Contents, Variable, printable
from pcdoa.io.names import correction_of, label_of, natural, parse_name
from pcdoa.io.saving import KEPT
from pcdoa.io.steps.assembling import component_options
from pcdoa.io.steps.values import Values, mapped, spread_over, values_of
from pcdoa.io.traces import traces_of
from pcdoa.model.checks import InputError
from pcdoa.model.messages import Caveat, Remarks, Remedy

_PARTNERS = {"real": "imag", "magnitude": "phase"}
_LETTERS = {"sensor": "M", "subarray": "K", "snapshot": "T", "row": "T"}
_CELL = re.compile(r"\(\d+\)")

Names = tuple[str, ...]  # one variable, or the two that hold the parts of complex values
Options = dict[str, tuple[Names, ...]]  # under each key, the members to stack


@dataclass(frozen=True)
class Chosen:
    """``parts`` has one array, or two that are yet to be joined. The rest is as in ``Samples``."""

    key: str
    members: tuple[Names, ...]
    parts: tuple[Values, ...]
    letters: str
    stack: str

    @property
    def names(self) -> set[str]:
        return {name for member in self.members for name in member}


def variables_of(contents: Contents) -> dict[str, Variable]:
    """With each run of cells that hold one number, or of such fields, joined into a vector."""
    variables = {name: one for name, one in contents.variables.items() if name not in KEPT}
    for joined, names in _by_cell(list(variables)).items():
        if len(names) > 1 and joined not in variables and all(variables[name].size == 1 for name in names):
            variables[joined] = np.array([np.ravel(variables.pop(name))[0] for name in names])  # type: ignore[arg-type]
    return variables


def options(contents: Contents) -> Options:
    """What could be the samples. Cells stack, and so do the like variables of several files."""
    single = _candidates(variables_of(contents))
    found: Options = {}
    for joined, keys in _by_cell(list(single)).items():
        found[joined if len(keys) > 1 else keys[0]] = tuple(single[key] for key in keys)
    files = contents.texts.get(FILES, "").split("\n")
    own = [key for key in found if key.partition(".")[0] in files and not correction_of(key)]
    if len(own) > 1 and len({key.partition(".")[0] for key in own}) == len(own):
        return {"*": tuple(member for key in own for member in found.pop(key))} | found
    for leaf in dict.fromkeys(key.partition(".")[2] for key in own):
        if len(keys := [key for key in own if key.partition(".")[2] == leaf]) > 1:
            found[f"*.{leaf}" if leaf else "*"] = tuple(member for key in keys for member in found.pop(key))
    return found


def key_options(contents: Contents) -> dict[str, str]:
    """Each value that ``key`` could take, with a label. Numbered variables are offered together too."""
    with suppress(InputError):  # it is raised in its turn
        if traces := traces_of(contents):
            return component_options(list(dict.fromkeys(trace.name for trace in traces)))
    found, numbered = options(contents), dict[str, list[str]]()
    for key in found:
        numbered.setdefault(re.sub(r"\d+", "*", key), []).append(key)
    listed = {
        key: " and ".join(members[0]) if len(members) == 1 else f"{key}, stacked" for key, members in found.items()
    }
    return {key: f"{keys[0]} to {keys[-1]}, stacked" for key, keys in numbered.items() if len(keys) > 1} | listed


def choose_samples(contents: Contents, choices: Choices) -> tuple[Chosen, Remarks]:
    """What the user named as a calibration or a reference is no rival, nor one of a stack."""
    aside: set[str] = set()
    with suppress(InputError):  # it is raised in its turn
        if (correction := choose_correction(contents, choices)) and correction.key not in ("X", choices.key):
            aside = correction.names
    aside = aside | {one.partition("=")[2].strip() for one in (choices.roles or "").split(",")}
    variables = {name: one for name, one in contents.variables.items() if name not in aside}
    return _choose(replace(contents, variables=variables), choices.key, whole=bool(choices.sensors))


def choose_correction(contents: Contents, choices: Choices, samples: Chosen | None = None) -> Chosen | None:
    """The calibration or the reference, by a variable's name or by that of the file that holds it."""
    if choices.calibration and choices.reference:
        raise InputError("A reference does all that a calibration does. Give only one of the two.")
    if not (name := choices.calibration or choices.reference):
        return None
    label = label_of(name)
    by_file = name not in contents.variables and any(one.partition(".")[0] == label for one in contents.variables)
    found = _choose(contents, label if by_file else name, "calibration" if choices.calibration else "reference")[0]
    if samples and found.names & samples.names:
        raise InputError(f"{found.key} is the samples, or among them. Name the samples alone with ", Remedy("key"), ".")
    return found


def _choose(contents: Contents, key: str | None, setting: str = "key", whole: bool = False) -> tuple[Chosen, Remarks]:
    """The variables that ``key`` names, or without one those that are plainly the samples.

    Unequal subarrays stay ``whole`` where a list will say which sensors each has.
    """
    variables, found = variables_of(contents), options(contents)
    remarks: Remarks = ()
    if key is None:
        key, remarks = _unasked(contents, found)
    elif key not in found:
        key, found = _named(contents, variables, found, key, setting)
    members = found[key]
    first = members[0][0]
    letters, more = _letters(contents.texts, first, variables[first].shape)
    remarks += more
    if len(members) == 1:
        return Chosen(key, members, tuple(values_of(variables[name]) for name in members[0]), letters, ""), remarks
    if len({(len(member), variables[member[0]].dtype.kind == "c") for member in members}) > 1:
        raise InputError(f"Of the variables in {printable(key)}, some are complex and some not. Choose like ones.")
    each = [[values_of(variables[name]) for name in names] for names in zip(*members, strict=True)]
    each = [_filled(values) for values in each] if whole else each
    parts, sizes = tuple(stacked(values, key) for values in each), {one.shape for one in each[0]}
    listed = ", ".join(member[0] for member in members[:12]) + " and more" * (len(members) > 12)
    remarks += (f"{len(members)} arrays were stacked on a new first axis, in this order: {listed}.",)
    if len({int(np.prod(size)) for size in sizes}) > 1:
        shared = " × ".join(str(size) for size in parts[0].shape[1:] if size > 1)
        remarks += (Caveat(f"They differ in size, so of each the first {shared} values, which all share, were used."),)
    letters = "?" + (letters if len(letters) == len(parts[0].shape) - 1 else "?" * (len(parts[0].shape) - 1))
    return Chosen(key, members, parts, letters, "cells" if _CELL.search(first) else "variables"), remarks


def _filled(parts: list[Values]) -> list[Values]:
    """Series with as many channels as the widest, of which the further ones are zero."""
    if {len(part.shape) for part in parts} != {2}:
        return parts
    axis = int(np.argmin(np.max([part.shape for part in parts], axis=0)))
    most = max(part.shape[axis] for part in parts)

    def fill(block: np.ndarray) -> np.ndarray:
        return np.pad(block, [(0, (most - size) * (n == axis)) for n, size in enumerate(block.shape)])

    return [part if part.shape[axis] == most else mapped(fill, [part]) for part in parts]


def stacked(parts: Sequence[Values], key: str) -> Values:
    """On a new first axis, with the leading values that all of them have."""
    if len({tuple(size > 1 for size in part.shape) for part in parts}) > 1:
        parts = [part.squeeze() if isinstance(part, np.ndarray) else part for part in parts]
    shapes = [part.shape for part in parts]
    if len(set(map(len, shapes))) > 1 or (2 * np.min(shapes, axis=0) < np.max(shapes, axis=0)).sum() > 1:
        shown = " and ".join(map(str, list(dict.fromkeys(shapes))[:3]))
        raise InputError(
            f"The arrays in {printable(key)} do not stack: their shapes are {shown}. Choose one with ",
            Remedy("key"),
            ".",
        )
    shared = tuple(map(slice, np.min(shapes, axis=0)))
    return mapped(lambda *each: np.stack([one[shared] for one in each]), parts, shift=1)


def beside(contents: Contents, chosen: Chosen) -> dict[str, np.ndarray]:
    """The other arrays. What each stacked member has of its own, such as its position, is stacked likewise."""
    used = chosen.names
    others = {
        name: one for name, one in variables_of(contents).items() if name not in used and isinstance(one, np.ndarray)
    }
    groups = _by_cell(list(others)) if chosen.stack == "cells" else {}
    scopes = [parse_name(member[0]).scope or member[0] for member in chosen.members]
    if chosen.stack and len(set(scopes)) == len(scopes):
        leaves = [name.removeprefix(scopes[0]) for name in others if name.startswith(scopes[0] + ".")]
        groups |= {parse_name(chosen.key).scope + leaf: [scope + leaf for scope in scopes] for leaf in leaves}
    for joined, names in groups.items():
        if len(names) == len(scopes) and all(name in others for name in names):
            each = [others[name].squeeze() for name in names]
            if len({one.ndim for one in each}) == 1 and all(one.size for one in each):
                shared = tuple(map(slice, np.min([one.shape for one in each], axis=0)))
                values = np.stack([one[shared] for one in each])
                others = {name: one for name, one in others.items() if name not in names}
                others[joined.lstrip(".")] = values[0] if (values == values[0]).all() else values
    return others


def _by_cell(names: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(_CELL.sub("", name), []).append(name)
    return groups


def _candidates(variables: Mapping[str, Variable]) -> dict[str, Names]:
    """Real arrays are a last resort, and real vectors count only where there is no matrix."""
    names = {name: parse_name(name) for name, one in variables.items() if one.size >= 3 - bool(_CELL.search(name))}
    found: dict[str, Names] = {name: (name,) for name in names if variables[name].dtype.kind == "c"}
    real = {name: parsed for name, parsed in names.items() if name not in found}
    by_part = {(parsed.scope, parsed.stem, parsed.part): name for name, parsed in real.items()}
    for name, parsed in real.items():
        if partner := by_part.get((parsed.scope, parsed.stem, _PARTNERS.get(parsed.part or "", "none"))):
            found[name] = (name, partner)
    for name in real:  # Xr and Xi
        if name.endswith("r") and (twin := name[:-1] + "i") in real and variables[name].shape == variables[twin].shape:
            found[name] = (name, twin)
    used = {name for pair in found.values() for name in pair}
    lone = [name for name in real if name not in used and not parse_name(_CELL.sub("", name)).role]
    matrices = [name for name in lone if variables[name].size > max(variables[name].shape)]
    if any(not correction_of(key) for key in found):
        return found | {name: (name,) for name in matrices if real[name].stem == "x"}
    return found | {name: (name,) for name in [name for name in matrices if not correction_of(name)] or lone}


def _unasked(contents: Contents, found: Options) -> tuple[str, Remarks]:
    if not found or "X" in contents.skipped:
        held = ", ".join(list(contents.variables)[:8]) or "no arrays of numbers"
        reasons = contents.skipped["X"] if found else " ".join(list(contents.skipped.values())[:3])
        raise InputError(f"The file has no samples: it holds {held}. Save the complex data as X. {reasons}".strip())
    plain = [key for key in found if not correction_of(key)] or list(found)
    keys = [key for key in plain if key == "X"] or [key for key in plain if parse_name(key).stem == "x"] or plain
    if len(keys) > 1:
        raise Question(f"Which variable holds the samples: {' or '.join(keys[:12])}?", "key", key_options(contents))
    rest = [key for key in found if key != keys[0]]
    return keys[0], (f"{keys[0]} was taken as the samples, not {', '.join(rest[:8])}.",) if rest else ()


def _named(
    contents: Contents, variables: Mapping[str, Variable], found: Options, key: str, setting: str
) -> tuple[str, Options]:
    single, wanted = _candidates(variables), key.lower()
    files = {label: place for place, label in enumerate(contents.texts.get(FILES, "").split("\n"))}
    if key in variables:
        key = next((one for one, names in single.items() if key in names), key)
        return key, {key: (single.get(key, (key,)),)}
    if re.search(r"[*?]", key):
        for pool in (single, {name: (name,) for name, one in variables.items() if one.size > 1}):
            if keys := [one for one in pool if fnmatchcase(one.lower(), wanted.replace("[", "[[]"))]:
                keys.sort(key=lambda one: (files.get(one.partition(".")[0], 0), natural(one)))
                return key, {key: tuple(pool[one] for one in keys)}
    pool_of_all = {one: (names,) for one, names in single.items()} | found
    if setting != "key":  # a correction may be real
        paired = {name for names in single.values() for name in names}
        pool_of_all |= {name: ((name,),) for name, one in variables.items() if one.size > 1 and name not in paired}
    matches = [one for one in pool_of_all if wanted in (one.lower(), *one.lower().split("."), parse_name(one).stem)]
    matches = [one for one in matches if one in found] or matches
    if len(matches) != 1:
        what, listed = (
            ("samples", key_options(contents)) if setting == "key" else (setting, {one: one for one in pool_of_all})
        )
        raise Question(f"The file has no single variable {printable(key)}. Which holds the {what}?", setting, listed)
    return matches[0], pool_of_all


def _letters(texts: Mapping[str, str], name: str, shape: tuple[int, ...]) -> tuple[str, Remarks]:
    """From a text such as "time channel" or "TM", under ``name.axes`` or as ``axes`` beside the variable."""
    beside = (parse_name(name).scope + AXES_SUFFIX).lower(), "axes"
    joined = (" ".join(text for key, text in texts.items() if _CELL.sub("", key).lower() == one) for one in beside)
    text = texts.get(name + AXES_SUFFIX) or next(filter(None, joined), "")
    packed = re.sub(r"[\s,x×]", "", text).upper()
    words = list(packed) if re.fullmatch("[TMK]+", packed) else re.findall(r"[\w?]+", text)
    letters = "".join(_LETTERS.get(parse_name(word).index_of or "", "?") for word in words)
    with_pairs = letters + "?" * (shape[-1:] == (2,))  # a last axis of I and Q need not be named
    if letters.count("M") < 2 and (fitted := spread_over(letters, shape, "?") or spread_over(with_pairs, shape, "?")):
        return fitted, ()
    ignored = f"The file names the axes “{printable(text)}”, which does not fit the shape {shape}."
    return "?" * len(shape), (Caveat(ignored, " See ", Remedy("axes"), "."),) * ("M" in letters)
