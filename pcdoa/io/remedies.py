"""A message's remedies in the page's words. The command has them as flags, which is how a message prints."""

from dataclasses import fields

from pcdoa.io.choices import Choices
from pcdoa.model.messages import Message, Remedy

_DECLARED = {field.name: field.metadata for field in fields(Choices)}


def remedy_label(remedy: Remedy) -> str:
    """The setting as its control is labelled, without the unit, and any value: "DC offset: Remove it"."""
    declared = _DECLARED[remedy.setting]
    name = declared["label"].partition(" (")[0]
    if not remedy.value:
        return name
    value = declared.get("options", {}).get(remedy.value, remedy.value)
    return f"{name}: {value}"


def for_the_page(text: str) -> str:
    """The sentence, with labels in place of flags. A text that is no ``Message`` has no remedies, and stays."""
    return Message(text).worded(lambda remedy: f"“{remedy_label(remedy)}”")
