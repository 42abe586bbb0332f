"""Telling the user of a command which flag mends a problem."""

import argparse
import inspect

from jaxpareto.common.problems import Problem

#: Options whose flag is not their own name.
_FLAGS = {"fixed": "--fix", "n": "-n", "path": "--output"}

#: The problems whose text gives the flag with its value, as all those of reading do.
_GIVE_THEIR_FLAG = ("rate-changes", "counts-missed")


def flags_of(parser: argparse.ArgumentParser) -> dict[str, set[str]]:
    """Those of each command."""
    (group,) = (one for one in parser._actions if isinstance(one, argparse._SubParsersAction))
    return {name: set(command._option_string_actions) for name, command in group.choices.items()}


def _gives_its_flag(problem: Problem) -> bool:
    from jaxpareto.io.reading import read_data  # too slow for the start of a command

    reading_options = inspect.signature(read_data).parameters
    return problem.code in _GIVE_THEIR_FLAG or problem.option in reading_options


def for_command(problem: Problem, command: str, flags: dict[str, set[str]]) -> str:
    """Its text, followed by the flag of its option, and whose that is if not this `command`'s."""
    flag = _FLAGS.get(problem.option, "--" + problem.option.replace("_", "-"))
    owners = [name for name in (command, "fit", "probability", *flags) if flag in flags[name]]
    if not owners:
        return problem.text
    if owners[0] != command:
        return f"{problem} On the command line, the option is {flag} in jaxpareto {owners[0]}."
    if _gives_its_flag(problem):
        return problem.text
    return f"{problem} On the command line, the option is {flag}."
