from jaxpareto.cli.arguments import parser
from jaxpareto.common import choices
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.setup import LIKELIHOODS
from jaxpareto.search.starting import CORRELATIONS, FAMILIES


def test_the_command_offers_what_fit_has_with_its_defaults():
    own = choices.MODELS, choices.CORRELATIONS, choices.LIKELIHOODS
    assert own == tuple(map(tuple, (FAMILIES, CORRELATIONS, LIKELIHOODS)))
    given = vars(parser().parse_args(["fit", "a.csv"]))
    shared = {name: value for name, value in vars(Settings()).items() if name in given}
    assert len(shared) > 20 and shared == {name: given[name] for name in shared}
