"""A message names only options that its reader has, or says where they are."""

import pandas as pd
import pytest

import jaxpareto as jp
from jaxpareto.cli.advice import flags_of, for_command
from jaxpareto.cli.arguments import parser
from jaxpareto.cli.main import main
from jaxpareto.common.problems import Problem
from tests.support import NAMED, rainfall


@pytest.mark.parametrize(
    ("option", "command", "flag"),
    [
        ("fixed", "fit", "--fix"),
        ("max_steps", "fit", "--max-steps"),
        ("n", "probability", "-n"),
        ("n", "fit", "-n in jaxpareto probability"),
        ("margins", "simulate", "--margins in jaxpareto fit"),
        ("common_shape", "fit", "--common-shape"),
    ],
)
def test_the_command_line_speaks_of_its_own_flags(option, command, flag):
    said = for_command(Problem("Mend it.", option=option), command, flags_of(parser()))
    assert said == f"Mend it. On the command line, the option is {flag}."


@pytest.mark.parametrize(
    "problem",
    [
        Problem("Give dayfirst=True or False (--dayfirst or --monthfirst).", option="dayfirst"),
        Problem("Give varying=['trend'] (--varying trend).", "rate-changes", option="varying"),
        Problem("It is zero at BrownResnick(nugget=0.1)."),
        Problem("Raise num_samples.", option="num_samples"),
    ],
)
def test_no_flag_is_given_twice_or_made_up(problem):
    assert for_command(problem, "fit", flags_of(parser())) == problem


def test_a_command_gives_the_flag_of_an_error(tmp_path, capsys):
    rainfall().to_csv(tmp_path / "rain.csv")
    sites = pd.DataFrame(NAMED.coords, pd.Index(NAMED.names, name="id"), ["x", "y"])
    sites.to_csv(tmp_path / "sites.csv")
    files = [str(tmp_path / "rain.csv"), "--sites", str(tmp_path / "sites.csv")]
    assert main(["fit", *files, "--margins", "latent", "--shrink-shapes", "--no-cache"]) == 1
    assert capsys.readouterr().err.endswith("On the command line, the option is --margins.\n")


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
