"""`jinar test`."""

from types import SimpleNamespace

import pandas as pd

import jinar
from jinar.interface.cli import cache, inputs, messages
from jinar.interface.cli.output import Output, deliver, first_rows


def run(given: SimpleNamespace) -> None:
    inputs.check(given)
    data = inputs.counts(given)
    cache.enable()
    with messages.stage("Testing", given.quiet):
        result = jinar.diagnose(
            data,
            feedback=given.feedback,
            n_resamples=given.resamples,
            seed=given.seed,
            level=given.level,
        )
    table = result.reset_index()
    if table["pvalue"].isna().all():
        raise ValueError(f"no test applies. {table['verdict'].iloc[0]}")
    record = {"level": given.level, "tests": table}
    if isinstance(data, pd.Series):
        heading = messages.one_line(f"Column {data.name}: {data.count():,} counts")
        deliver(Output([heading, repr(result)], {"column": str(data.name)} | record, table), given)
        return
    tally = table.groupby("test", sort=False).agg(
        tested=("pvalue", "count"), rejected=("reject", "sum")
    )
    pvalues = result["pvalue"].unstack(sort=False).reset_index()
    paragraphs = [first_rows(tally.reset_index()), f"p-values:\n{first_rows(pvalues)}"]
    deliver(Output(paragraphs, record, table), given)
