"""Each command's help is grouped and complete, and one thing has one name in them all."""

import shlex

import click
import pytest

from stmort.cli import COMMANDS, main
from stmort.cli.help import TOPICS


def options_of(name):
    command = main.get_command(click.Context(main), name)
    return command, {param.opts[0]: param for param in command.params if isinstance(param, click.Option)}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_then_each_option_once(run, name):
    command, options = options_of(name)
    text = run(name, "--help").stdout
    shown = [
        line.split()[0] for line in text.partition("Main options:")[2].splitlines() if line[:4] == "  --"
    ]
    assert sorted(shown) == sorted(flag for flag, option in options.items() if not option.hidden)
    assert shown[: len(command.first)] == command.first
    assert all(option.help or option.hidden for option in options.values())
    required = {flag for flag, option in options.items() if option.required}
    for example in command.examples:
        assert example in text
        assert required <= {word for word in shlex.split(example) if word[:2] == "--"} <= set(options)


def test_every_topic_lists_real_options():
    known = {flag for name in COMMANDS for flag in options_of(name)[1]}
    assert set(" ".join(TOPICS.values()).split()) <= known


def test_released_spellings_are_not_taught(run):
    for name, flag in [("trend", "--weight"), ("inequality", "--weights"), ("lifetable", "--at")]:
        assert flag not in run(name, "--help").stdout.replace(",", " ").split()


def test_the_commands_that_fit_regional_models_take_the_same_settings():
    shared = set(TOPICS["The model"].split()) - {"--model", "--joint-sexes"}
    for name in ("forecast", "estimate", "excess", "backtest"):
        assert shared <= set(options_of(name)[1])
