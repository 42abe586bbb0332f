"""What each weather service's flags say of a value, by its published descriptions."""

import dataclasses
import enum


class Meaning(enum.Enum):
    """Each value completes a sentence that starts with a number of values."""

    FINE = "are as they seem"
    FAILED = "failed the quality checks"
    SEVERAL_DAYS = "are for several days together, or lie among those days"
    UNREPORTED = "stand for amounts that were not reported"
    HISTORIC = "are historic or chance peaks from outside the years of gauging"
    PART_OF_DAY = "are amounts of a part of the day"
    LIMIT = "are only a bound on the true value"
    DAILY_MEAN = "are daily means and not peaks"
    ALTERED = "were changed by dams, diversions or building"


#: Values with these meanings count as missing. The others are kept, with a warning.
LEFT_OUT = Meaning.FAILED, Meaning.SEVERAL_DAYS, Meaning.UNREPORTED, Meaning.HISTORIC


@dataclasses.dataclass(frozen=True)
class Service:
    """Patterns match a whole `heading_key`."""

    name: str
    #: Each matches a heading of any of its tables.
    headings: tuple[str, ...]
    #: The columns of values that the flags are described for.
    values: str
    #: The column of their flags, in which {} stands for the column of values.
    flags: str
    #: The flags of each meaning, as a pattern. Any other flag is unknown.
    meanings: dict[Meaning, str]
    #: Whether a cell is a list of flags, set apart by commas, colons or spaces.
    has_lists: bool = False
    #: The number that stands for a missing value.
    missing: float | None = None


#: The first that fits a table is used.
SERVICES = (
    Service(
        "NOAA's GSOD",
        ("frshtt|tempattributes|sndp",),
        "prcp",
        "{}attributes",
        {Meaning.UNREPORTED: "[HI]", Meaning.PART_OF_DAY: "[ABCE]", Meaning.FINE: "[DFG]"},
        missing=99.99,
    ),
    Service("NOAA's GSOD", ("frshtt",), ".*", "{}attributes", {Meaning.FINE: r"\d+|\*"}),
    # A measurement flag, a quality flag, the source and perhaps the hour of the reading.
    Service(
        "GHCN-Daily",
        (),
        ".*",
        "{}attributes",
        {Meaning.FAILED: r"[^,]*,\s*[A-Z].*", Meaning.FINE: "[^,]*,.*"},
    ),
    Service(
        "Environment Canada",
        ("climateid|climateidentifier|dataquality",),
        ".*",
        "{}flag",
        {Meaning.SEVERAL_DAYS: "[AF]", Meaning.UNREPORTED: "[CLMNY]", Meaning.FINE: "[BDEST^†]"},
    ),
    Service("the Bureau of Meteorology", ("productcode",), ".*", "quality", {Meaning.FINE: "[YN]"}),
    Service("MIDAS", ("srcid", "metdomainname"), ".*", "{}q", {Meaning.FINE: r"\d+"}),
    Service(
        "Meteo-France", ("numposte",), ".*", "q{}", {Meaning.FAILED: "2", Meaning.FINE: "[019]"}
    ),
    Service("SMHI", ("kvalitet",), ".*", "kvalitet", {Meaning.FAILED: "R", Meaning.FINE: "[GY]"}),
    Service(
        "Brazil's ANA",
        ("estacaocodigo",),
        "chuva",
        "{}status",
        {Meaning.FAILED: "3", Meaning.SEVERAL_DAYS: "4", Meaning.FINE: "[012]"},
    ),
    Service(
        "Brazil's ANA",
        ("estacaocodigo",),
        ".*",
        "{}status",
        {Meaning.FAILED: "3", Meaning.LIMIT: "4", Meaning.FINE: "[012]"},
    ),
    Service(
        "the USGS",
        (),
        "peakva",
        "peakcd",
        {
            Meaning.HISTORIC: "[7O]",
            Meaning.LIMIT: "[48]",
            Meaning.DAILY_MEAN: "1",
            Meaning.ALTERED: "[356C]",
            Meaning.FINE: "[29ADEFR]|B[dm]?",
        },
        has_lists=True,
    ),
    Service(
        "the USGS",
        ("agencycd",),
        ".*",
        "{}cd",
        {Meaning.LIMIT: "[<>]", Meaning.FINE: r"[APRe12]|\[\d+\]|9[0-3]"},
        has_lists=True,
    ),
)

#: The headings of a count of the days that a value is for.
DAY_COUNTS = (
    "periodoverwhich.*|daysofaccumulation.*|obdaycnt|dapr|(accum(ulation|ulated)?|period)days"
    "|daysaccumulated|accumulationperiod|period|ndays|numdays"
)

#: The headings of numbers that rank the versions of a row. The highest is the one to use.
VERSIONS = "versionnum|nivelconsistencia|mediadiaria"
