"""A message names only options that its reader has, or says where they are."""

import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.advice import flags_of, for_command
from jaxpareto.cli.arguments import parser
from tests.support import NAMED, rainfall


@pytest.mark.parametrize(
    ("message", "command", "expected"),
    [
        ("Hold it with fixed=.", "fit", "Hold it with --fix."),
        ("Raise max_steps=, or", "fit", "Raise --max-steps, or"),
        ("Raise n=.", "probability", "Raise -n."),
        ("Raise n=.", "fit", "Raise -n in jaxpareto probability."),
        ('Use margins="ranks".', "simulate", "Use --margins ranks in jaxpareto fit."),
        ("Give common_shape=True.", "fit", "Give --common-shape."),
        ("Give dayfirst=True or False (--dayfirst or --monthfirst).", "fit", None),
        ("It is zero at BrownResnick(nugget=0.1).", "fit", None),
    ],
)
def test_the_command_line_speaks_of_its_own_flags(message, command, expected):
    assert for_command(message, command, flags_of(parser())) == (expected or message)


@pytest.mark.parametrize("call", [jp.fit, jp.fit_gev, jp.fit_maxima, jp.block_maxima])
def test_an_option_of_reading_is_said_to_be_that_of_read_data(call):
    x = rainfall()
    with pytest.raises(ValueError, match=r"repeated=.*call read_data yourself"):
        call(pd.concat([x, x[:1] + 1]), NAMED)


def test_warnings_say_so_too_and_read_data_does_not():
    x = rainfall()
    x.iloc[::50, 0] = 88.8
    with pytest.warns(jp.DataWarning, match=r"keep_codes=.*call read_data yourself"):
        jp.block_maxima(x, NAMED)
    with pytest.warns(jp.DataWarning, match=r"\(--keep-codes\)\.$"):
        jp.read_data(x, NAMED)


def test_fit_gev_says_whose_the_options_of_blocks_are():
    x = rainfall()[::2].asfreq("D")
    with pytest.raises(ValueError, match=r"min_share=.*call block_maxima yourself"):
        jp.fit_gev(x)


def test_a_coordinate_that_is_no_number_names_no_option():
    table = pd.DataFrame({"id": ["a", "b"], "x": ["1", "t"], "y": ["2", "3"]})
    with pytest.raises(ValueError, match=r"is not a number. Mend that cell\.$"):
        jp.read_sites(table)
