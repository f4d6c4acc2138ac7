"""The options that commands share. Nothing here may import more than click."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from jinar.data.tables.options import CHOICES

# The library's own limits, repeated so that a refusal need not wait for it to load.
LONGEST_HORIZON = 10_000
MOST_RESAMPLES = 1_000_000

_LONGEST_LAG = 100_000

LAWS = (
    "poisson, nb, pig, geometric, genpoisson, good, cmp, nonparametric, zip, zinb, zipig, "
    "hurdle_poisson, hurdle_nb and so on; with --ceiling, binomial or betabinomial"
)
PATH = click.Path(path_type=Path)
RESAMPLES = click.IntRange(2, MOST_RESAMPLES)


class Option(click.Option):
    """An option that the help lists under a heading."""

    def __init__(self, *arguments: Any, heading: str = "Options", **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


def group(heading: str, *options: tuple[tuple[str, ...], dict[str, Any]]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for names, settings in reversed(options):
            command = click.option(*names, cls=Option, heading=heading, **settings)(command)
        return command

    return decorate


def option(names: str, text: str, **settings: Any) -> tuple[tuple[str, ...], dict[str, Any]]:
    return tuple(names.split()), {"help": text, **settings}


def choice(*values: str) -> click.Choice:
    return click.Choice(values, case_sensitive=False)


def _lags(text: str) -> int | tuple[int, ...]:
    try:
        lags = tuple(int(part) for part in text.split(",") if part.strip())
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is neither a number of lags nor a list such as 1,12"
        ) from None
    if max(lags, default=0) > _LONGEST_LAG:
        raise click.BadParameter(f"a lag is at most {_LONGEST_LAG:,}")
    return lags if "," in text or not lags else lags[0]


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value if name else "")
    except ValueError:
        raise click.BadParameter(f"{text!r} is not of the form alpha=0.3") from None


LAGS = {"type": _lags, "metavar": "N|LAGS"}
ASSIGNMENTS = {"type": _assignment, "multiple": True, "metavar": "NAME=VALUE"}
_NAMES = {"multiple": True, "metavar": "NAME"}
_MARKS = {"multiple": True, "metavar": "TEXT"}
SEED = {"type": click.IntRange(0), "metavar": "N"}

THINNING: dict[str, Any] = {
    "text": "How units survive. By default, binomial; quasi_binomial is for genpoisson arrivals.",
    "type": choice("binomial", "negative_binomial", "quasi_binomial"),
}
CEILING: dict[str, Any] = {
    "text": "The largest count that can be, such as the number of beds.",
    "type": click.IntRange(1),
    "metavar": "N",
}

file = click.argument("file", type=click.Path(allow_dash=True, path_type=Path))
reading = group(
    "Reading the file",
    option("--column", "The column of counts; repeat it for a panel.", **_NAMES),
    option("--all-columns", "Read every column of numbers as a series.", is_flag=True),
    option("--date-column", "The column of times, or 'none'.", metavar="NAME"),
    option(
        "--id-column", "The column that names the series, or 'none'; may be repeated.", **_NAMES
    ),
    option("--sheet", "A workbook's sheet, by name or number.", metavar="NAME"),
    option("--encoding", "That of a file that is not in Unicode, such as cp1252.", metavar="NAME"),
    option("--separator", "The character between fields, or 'tab'.", metavar="CHAR"),
    option(
        "--header-row",
        "The row of the column names; 0 for none.",
        type=click.IntRange(0),
        metavar="N",
    ),
    option("--decimal", "The decimal mark.", type=choice("point", "comma")),
    option(
        "--date-order", "The order of day, month and year.", type=choice(*CHOICES["date_order"])
    ),
    option("--frequency", "The period that a row belongs to.", type=choice(*CHOICES["frequency"])),
    option(
        "--duplicates", "What becomes of rows with one date.", type=choice(*CHOICES["duplicates"])
    ),
    option("--totals", "What becomes of totals.", type=choice(*CHOICES["totals"])),
    option(
        "--missing-dates",
        "What a date without a row is. By default a gap, unless the counts lack zeros.",
        type=choice(*CHOICES["missing_dates"]),
    ),
    option(
        "--blank-rows", "What a blank row in a lone column is.", type=choice(*CHOICES["blank_rows"])
    ),
    option("--weeks", "The kind of numbered weeks.", type=choice(*CHOICES["weeks"])),
    option(
        "--year-start",
        "The month, or week, with which a fiscal year or a season starts.",
        type=click.IntRange(1, 53),
        metavar="N",
    ),
    option("--count-rows", "Each row is an event; count them.", is_flag=True),
    option(
        "--cumulative/--no-cumulative",
        "Whether the values are running totals, whose differences are read.",
        default=None,
    ),
    option("--missing", "A cell that means no value, such as 'lost'; may be repeated.", **_MARKS),
    option("--zero", "A cell that means 0, such as '-'; may be repeated.", **_MARKS),
    option("--negatives", "What a negative value is.", type=choice(*CHOICES["negatives"])),
    option("--censored", "Draw each count that a cell such as '<5' hides.", is_flag=True),
    option(
        "--keep-partial", "Keep the sum of a period that is covered only in part.", is_flag=True
    ),
    option("--keep-strays", "Keep a few dates that lie far from all the others.", is_flag=True),
)
model = group(
    "The model",
    option(
        "--auto/--no-auto",
        "Let jinar choose the model and its seasons, as forecast and report do without another "
        "model option; or fit INAR. With --auto, only --exog, --exposure and --holidays apply.",
        default=None,
    ),
    option(
        "--holidays",
        "A country such as US, a subdivision such as DE-BY, or a file of dates and names. It implies --auto.",
        metavar="PLACE|FILE",
    ),
    option(
        "--innovation",
        f"The law of the arrivals: {LAWS}. By default, the one with the best AIC.",
        metavar="LAW",
    ),
    option(
        "--order orders",
        "The number of lags, or a list such as 1,12. Repeat it to compare orders.",
        multiple=True,
        **LAGS,
    ),
    option(
        "--feedback",
        "Let the arrivals follow recent counts. With --fixed alpha=0 that is INGARCH.",
        is_flag=True,
    ),
    option(
        "--ma", "1 for a moving average of the arrivals.", type=click.IntRange(0, 1), metavar="N"
    ),
    option("--thinning", **THINNING),
    option("--ceiling", **CEILING),
    option("--exog", "A covariate of log mu; may be repeated.", **_NAMES),
    option("--exog-alpha", "A covariate of logit alpha.", **_NAMES),
    option("--exog-rho", "A covariate of logit rho.", **_NAMES),
    option("--exposure", "A column that multiplies the mean of the arrivals.", metavar="NAME"),
    option("--season", "The number of steps in a cycle, such as 12.", type=float, metavar="N"),
    option("--harmonics", "The pairs of seasonal terms.", type=click.IntRange(1), metavar="N"),
    option("--trend", "Add a linear trend to log mu.", is_flag=True),
    option(
        "--method",
        "newton, em, lbfgs, moments or cls; for a modulated model, pairwise or moments; with --bayes, nuts or svi.",
        metavar="NAME",
    ),
    option("--fixed", "Hold a parameter; may be repeated.", **ASSIGNMENTS),
)
inference = group(
    "Long memory, the bootstrap and Bayesian fits",
    option(
        "--model",
        "The kind of process; 'memory' only estimates d.",
        type=choice("inar", "modulated", "random-coefficient", "memory"),
        default="inar",
        show_default=True,
    ),
    option(
        "--bootstrap", "Refit this many resamples, up to a million.", type=RESAMPLES, metavar="N"
    ),
    option(
        "--bootstrap-method",
        "By default, parametric.",
        type=choice("parametric", "moving", "circular", "stationary"),
    ),
    option("--block-length", "For the block methods.", type=click.IntRange(1), metavar="N"),
    option("--bayes", "Sample the posterior; a panel is pooled.", is_flag=True),
    option(
        "--drives",
        "With --bayes, what drifts in a random-coefficient model.",
        type=choice("alpha", "mu", "both"),
        default="alpha",
        show_default=True,
    ),
    option("--draws", "The draws of each chain.", type=click.IntRange(1, 100_000), metavar="N"),
    option(
        "--warmup", "The steps that tune each chain.", type=click.IntRange(1, 100_000), metavar="N"
    ),
    option("--chains", "The number of chains.", type=click.IntRange(1, 64), metavar="N"),
)
horizon = group(
    "The forecast",
    option(
        "--horizon -H",
        "The steps ahead, up to 10,000. By default 12, or as many as have covariates.",
        type=click.IntRange(1, LONGEST_HORIZON),
        metavar="N",
    ),
    option("--future", "A file with the coming covariates, if they are not in FILE.", type=PATH),
)
uncertainty = group(
    "Options",
    option("--level", "The confidence level.", type=float, default=0.95, show_default=True),
    option("--seed", "For whatever is random.", default=0, show_default=True, **SEED),
    option("--quiet -q", "Show neither progress nor warnings.", is_flag=True),
)
cluster = group(
    "Options",
    option("--scheduler", "Fit on the Dask cluster whose scheduler is there.", metavar="ADDRESS"),
)
output = group(
    "Options",
    option("--json as_json", "Give JSON, not tables.", is_flag=True),
    option("--output -o", "Write the result to a .csv, .tsv, .parquet or .json file.", type=PATH),
)
