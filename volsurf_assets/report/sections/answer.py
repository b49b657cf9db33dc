"""The answer first: the most accurate method, its lead, and how much the choice matters."""

import pandas as pd

from volsurf_assets.report.comparison import HORIZON_DAYS, PROTOCOLS, Errors, Overlap
from volsurf_assets.report.page import Block, Card, Method, Section, Table, Tile
from volsurf_assets.report.scope import Scope
from volsurf_assets.report.sections.implied import NEEDS_MOMENTS
from volsurf_assets.report.wording import (
    ASSET_CLASSES,
    UNKNOWN,
    counted,
    listed,
    number,
    percent,
    points,
)

_TIE = 0.005
"""A smaller relative lead in RMSE is called a tie."""


def answer_section(scope: Scope, errors: Errors, moments: Overlap) -> Section:
    if not scope.dates:
        advice = "Load some with `volsurf run PATH`, or try `volsurf demo`."
        return Section("Answer", "This home has no quotes yet", [advice], [])
    heading = "No method has been scored yet"
    paragraphs = ["The ranking needs cross-validation errors, which `volsurf run` computes."]
    tiles: list[Tile] = []
    rankings: dict[str, pd.DataFrame] = {}
    protocol = next(iter(errors.overlaps), None)
    if protocol:
        rankings = {name: errors.ranking(protocol, name) for name in errors.asset_classes(protocol)}
        heading, paragraphs, tiles = _verdict(rankings, protocol)
        paragraphs.append(errors.overlaps[protocol].note)

    gaps = scope.query("moment_gaps").set_index("asset_class")
    if gaps.empty:
        paragraphs.append(
            f"How far the method moves volatility and skewness needs {NEEDS_MOMENTS}."
        )
    elif len(moments.methods) > 1:
        paragraphs.append(_gap_sentence(gaps, moments))
        tiles += _gap_tiles(gaps.loc["all"])

    quantiles = scope.query("moment_quantiles").set_index(["asset_class", "method"])
    cards = [
        _summary_card(scope, name, ranking, quantiles)
        for name, ranking in rankings.items()
        if name != "all"
    ]
    return Section("Answer", heading, paragraphs, [Block(cards)], tiles)


def _verdict(rankings: dict[str, pd.DataFrame], protocol: str) -> tuple[str, list[str], list[Tile]]:
    scored = {name: rows.dropna(subset="rmse") for name, rows in rankings.items()}
    overall = next(iter(scored.values()))
    if overall.empty:
        reason = "Every held-out prediction failed: the chains have too few strikes."
        return "No method could be scored on this data", [reason], []
    best, *others = overall.itertuples()
    sentences = [
        f"On {counted(best.n, 'held-out quote')} ({PROTOCOLS[protocol].lower()}), {best.method} "
        f"misses the market's implied volatility by {points(best.rmse)} vol points RMSE."
    ]
    tiles = [Tile(points(best.rmse), "vol points", f"Held-out RMSE of {best.method}")]
    if not others:
        heading = f"Only {best.method} has been scored on this data"
        sentences.append("Add a rival with `volsurf run --method NAME`.")
    else:
        second = others[0]
        lead = 1 - best.rmse / second.rmse if second.rmse else 0.0
        heading = f"{best.method} is the most accurate method on this data"
        if lead < _TIE:
            heading = f"{best.method} and {second.method} tie as the most accurate on this data"
        sentences.append(f"The next, {second.method}, misses it by {points(second.rmse)}.")
        tiles.append(Tile(percent(lead), "lower", f"than the RMSE of {second.method}, the next"))
    sentences += [
        f"On {ASSET_CLASSES[name].lower()} alone, {rows['method'].iloc[0]} is the best."
        for name, rows in scored.items()
        if len(rows) and rows["method"].iloc[0] != best.method
    ]
    if failed := [f"{best.n_failed:,} by {best.method}"] * bool(best.n_failed) + [
        f"{each.n_failed:,} by {each.method}" for each in others[:1] if each.n_failed
    ]:
        sentences.append(f"These figures leave out failed predictions: {listed(failed)}.")
    return heading, [" ".join(sentences)], tiles


def _gap_sentence(gaps: pd.DataFrame, moments: Overlap) -> str:
    overall = gaps.loc["all"]
    sentence = (
        f"The choice among {len(moments.methods)} methods typically moves {HORIZON_DAYS}-day "
        f"volatility by {points(overall.volatility_gap)} vol points, "
        f"and skewness by {number(overall.skewness_gap)}."
    )
    if len(gaps) > 2:
        index = gaps.loc["index"]
        sentence += (
            f" On indices alone it moves them by {points(index.volatility_gap)} "
            f"and {number(index.skewness_gap)}."
        )
    return f"{sentence} {moments.note}"


def _gap_tiles(gaps: pd.Series) -> list[Tile]:
    meaning = f"Median gap in {HORIZON_DAYS}-day {{}}, highest method to lowest"
    return [
        Tile(points(gaps.volatility_gap), "vol points", meaning.format("volatility")),
        Tile(number(gaps.skewness_gap), "of skewness", meaning.format("skewness")),
    ]


def _summary_card(
    scope: Scope, asset_class: str, ranking: pd.DataFrame, quantiles: pd.DataFrame
) -> Card:
    rows: list[list[str | Method]] = []
    for row in ranking.itertuples():
        medians = [UNKNOWN, UNKNOWN]
        if (asset_class, row.method) in quantiles.index:
            moments = quantiles.loc[asset_class, row.method]
            medians = [points(moments["volatility"][2]), number(moments["skewness"][2])]
        method = Method(row.method, scope.styles.get(row.method))
        rows.append([method, points(row.rmse), percent(row.inside_spread), *medians])
    caption = f"Held-out errors, best first, and the median {HORIZON_DAYS}-day moments."
    head = ["Method", "RMSE (vol points)", "Inside the spread", "Volatility (%)", "Skewness"]
    return Card(ASSET_CLASSES[asset_class], caption, "errors", views={(): Table(head, rows)})
