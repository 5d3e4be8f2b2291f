"""Features that hold their inputs within `bounds`, as all that the search makes do."""

from asaem.spec import Feature


def held_steps(steps: list[Feature]) -> list[Feature]:
    """Without any whose input or result a later step overwrites, since the table would no longer show it."""
    last_written = {step.name: index for index, step in enumerate(steps)}
    return [
        step
        for index, step in enumerate(steps)
        if step.bounds
        and last_written[step.name] == index
        and all(last_written.get(name, -1) < index for name in step.columns)
    ]


def held_columns(steps: list[Feature]) -> dict[str, tuple[float, float]]:
    """The columns that those steps start from, with their bounds."""
    held = held_steps(steps)
    results = {step.name for step in held}
    pairs = (pair for step in held for pair in zip(step.columns, step.bounds or [], strict=True))
    return {name: bounds for name, bounds in pairs if name not in results}


def columns_behind(steps: list[Feature]) -> dict[str, list[str]]:
    """For each of their results, the columns that it starts from."""
    behind: dict[str, list[str]] = {}
    for step in held_steps(steps):
        behind[str(step.name)] = list(dict.fromkeys(one for name in step.columns for one in behind.get(name, [name])))
    return behind
