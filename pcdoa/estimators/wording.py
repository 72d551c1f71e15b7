"""The sentence for each flag that an estimate can raise."""

WARNINGS = {
    "missing": "The method found fewer sources than were asked for. The rest are reported as not found.",
    "ambiguous": (
        "A spacing over half a wavelength makes directions ambiguous. "
        "Each angle is the candidate nearest to broadside."
    ),
    "few_snapshots": "This method needs at least one snapshot for each source, so its answer is unreliable here.",
}
