"""What the shell offers for an override: the groups, their options, and the keys of the chosen ones."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from typer import Context


def overrides(ctx: Context, incomplete: str) -> list[str]:
    from bda_cli.config.catalogue import catalogue

    groups = catalogue()
    words = list(ctx.params.get("overrides") or ctx.args)
    # Bash hands over group=option as three words.
    key = next((word for word in reversed(words) if word != "="), "")
    if words[-1:] == ["="] or (key in groups and words[-2:-1] != ["="]):
        return [name for name in groups.get(key, ()) if name.startswith(incomplete)]
    group, equals, _ = incomplete.partition("=")
    if equals:
        offers = [f"{group}={name}" for name in groups.get(group, ())]
    else:
        chosen = [
            word for word in " ".join(words).replace(" = ", "=").split() if word.partition("=")[0] in groups
        ]
        offers = [f"{key}=" for key in (*groups, *_keys(chosen))]
        if "." not in incomplete:  # each section once
            offers = ["".join(each.partition(".")[:2]) for each in offers]
    return [each for each in dict.fromkeys(offers) if each.startswith(incomplete)]


def _keys(choices: Sequence[str]) -> Iterator[str]:
    from bda_cli.common.errors import InputError
    from bda_cli.common.settings import Settings, hints
    from bda_cli.config.compose import compose
    from bda_cli.config.schema import keys_of
    from bda_cli.experiment.settings import GROUPS, Experiment

    names = {group: next(iter(options)) for group, options in GROUPS.items()}
    with suppress(InputError):
        config = compose([]).jobs[0][1]
        names = {group: config[group]["name"] for group in GROUPS}
        config = compose(choices).jobs[0][1]
        names = {group: config[group]["name"] for group in GROUPS}
    # A choice that lacks a key, such as observations=file its path, does not compose.
    for group, _, name in (each.partition("=") for each in choices):
        names |= {group: name} if name in GROUPS.get(group, ()) else {}
    for key, hint in hints(Experiment).items():
        kind = GROUPS[key][names[key]] if key in GROUPS else hint
        nested = isinstance(kind, type) and issubclass(kind, Settings)
        yield from (f"{key}.{each}" for each in keys_of(kind)) if nested else [key]
