"""The recipe `methylation`, its tracks and its regions."""

import functools
import itertools

import numpy as np
import polars as pl
import pytest

import asaem
from asaem.families.beta_binomial import BetaBinomial
from asaem.jobs.recipes import apply_recipe
from asaem.kernels.best_segments import best_stretches
from asaem.spec import Selection
from asaem.tables.frames import as_table
from benchmarks.smoothers import hidden, kernel_rates, log_score
from tests.support.environment import outside_file
from tests.support.fitting import track_of
from tests.support.simulated import methylome

CALLS, RATES, IS_LOW = methylome()
CALLS["chrom"] = pl.Series(CALLS["chrom"])  # much quicker to read than an array of text
CONTEXTS = np.resize(["CG", "CG", "CHH", "CHH", "CHG"], 3000)
PLANT = CALLS | {"context": pl.Series(CONTEXTS), "strand": pl.Series(["+", "-"] * 1500)}
PLANT["methylated"] = CALLS["methylated"] // np.where(CONTEXTS == "CG", 1, 4)


@functools.cache
def fitted(is_plant=False):
    return asaem.select(PLANT if is_plant else CALLS, recipe="methylation")


def in_full(table, **fields):
    return apply_recipe(as_table(table), Selection.parse({"recipe": "methylation", **fields}))


def test_site_rates_beat_the_raw_shares_and_their_intervals_cover():
    decoded, covered = fitted().decode(CALLS), CALLS["total"] > 0
    shares = CALLS["methylated"][covered] / CALLS["total"][covered]
    errors = [
        np.mean((rates - RATES[covered]) ** 2)
        for rates in (decoded["site_rate"][covered], decoded["rate"][covered], shares)
    ]
    assert errors[0] < 0.8 * min(errors[1:])
    assert 0.92 < np.mean((decoded["site_rate_lower"] < RATES) & (decoded["site_rate_upper"] > RATES)) < 0.98
    assert (fitted().emission_terms, fitted().notes, decoded.notes) == ([], [], [])


def test_no_memory_and_no_segment_crosses_three_megabases():
    def after_the_gap(methylated):
        calls = {
            "chrom": ["1"] * 3,
            "pos": [1, 9, 3_000_009],
            "methylated": [methylated] * 2 + [0],
            "total": [60, 60, 0],
        }
        return fitted().decode(calls)["site_rate"][2]

    assert after_the_gap(0) == pytest.approx(after_the_gap(60), abs=1e-12)
    for runs in (fitted().segments(CALLS), fitted().regions(CALLS, "high")):
        assert (runs["end"] - runs["start"]).max() < 20_000


@pytest.mark.slow
def test_it_imputes_real_human_calls_better_than_the_kernels():
    calls = asaem.read_table(outside_file("data/imr90_replicate2.cov.gz")).frame[60_000:72_000]
    visible, is_hidden = hidden(calls, seed=0)
    ours = log_score(calls, is_hidden, asaem.select(visible, recipe="methylation").decode(visible)["site_rate"])
    assert ours > max(log_score(calls, is_hidden, rates) for rates in kernel_rates(visible, ["chrom"]))


def test_the_request_in_full_repeats_and_keeps_what_was_given():
    request, notes = in_full(PLANT | {"gene": IS_LOW.astype(int)})
    assert (request.spec.candidates, request.spec.emission.always, len(notes)) == (["gene"], ["context"], 2)
    assert in_full(PLANT, **request.model_dump(mode="json")) == (request, [])
    renamed = {"c": CALLS["chrom"], "at": CALLS["pos"], "m": CALLS["methylated"], "n": CALLS["total"], "x": RATES}
    spec = {"response": "m", "trials": "n", "sequence": "c", "order": "at", "states": 3, "family": "binomial"}
    own = in_full(renamed, spec=spec | {"transition": {"decay": False, "always": ["x"]}}, criterion="bic")[0]
    assert (own.criterion, own.spec.states, own.spec.transition.decay, own.spec.transition.always[-1]) == (
        "bic",
        3,
        False,
        "x",
    )
    with pytest.raises(asaem.InputError, match="the data has no 'methylated', 'total', 'pos', 'chrom'"):
        in_full(renamed)


@pytest.mark.parametrize(
    "calls",
    [
        {name: values[100:160] for name, values in CALLS.items()},
        {name: values[:400] for name, values in CALLS.items()} | {"pos": 10 * np.arange(1, 401)},
        {name: values[:400] for name, values in CALLS.items()} | {"chrom": np.arange(400)},
        {name: values[:400] for name, values in PLANT.items()}
        | {"context": [None, *CONTEXTS[1:400]], "strand": [None] * 400},
        {"chrom": ["1"] * 400, "pos": CALLS["pos"][:400], "methylated": 1 * ~IS_LOW[:400], "total": [1] * 400},
    ],
    ids=["few sites", "even steps", "one site a contig", "unknown contexts", "single reads"],
)
def test_it_takes_any_calls(calls):
    model = asaem.select(calls, recipe="methylation")
    assert np.isfinite(model.decode(calls)["site_rate_upper"]).all()
    assert (model.regions(calls)["mean_rate"] < 0.5).all()


def test_tracks_name_the_chromosome_and_never_overlap():
    repeated = {name: np.append(values, values[5:9]) for name, values in PLANT.items()}
    repeated["methylated"][-4:] = 0
    track, decoded = track_of(fitted(True), repeated), fitted(True).decode(repeated)
    for lines in (track.bed(), track.bed_graph(None), track.bed_graph("state")):
        assert lines["chrom"].unique(maintain_order=True).to_list() == ["chr1", "chr2"]
        assert lines.select((pl.col("start") >= pl.col("end").shift()).over("chrom").all()).item()
    drawn = track.bed_graph(None)
    assert drawn["end"].to_list() == CALLS["pos"].tolist()
    assert drawn["value"][[4, 5]].to_list() == pytest.approx(
        [decoded["site_rate"][4], decoded["site_rate"][[5, -4]].mean()]
    )


@pytest.mark.parametrize(("kind", "truth"), [("low", IS_LOW), ("high", ~IS_LOW)])
def test_regions_are_the_true_stretches(kind, truth):
    regions, rates = fitted().regions(CALLS, kind, fdr=0.1), fitted().decode(CALLS)["site_rate"]
    inside = (regions["start"][:, None] < CALLS["pos"]) & (CALLS["pos"] <= regions["end"][:, None])
    assert (inside.any(axis=0) & truth).sum() / (inside.any(axis=0) | truth).sum() > 0.9
    assert regions["n_sites"].tolist() == inside.sum(axis=1).tolist()
    assert regions["mean_rate"] == pytest.approx([rates[rows].mean() for rows in inside])
    assert regions["q_value"].max() <= 0.1


@pytest.mark.slow
def test_shuffled_counts_give_no_regions_and_even_a_lax_rate_is_kept():
    n_found = []
    for seed in range(40):
        rows = np.random.default_rng(seed).permutation(3000)
        shuffled = CALLS | {name: CALLS[name][rows] for name in ("methylated", "total")}
        n_found.append([len(fitted().regions(shuffled, fdr=fdr, threshold=0.6)["start"]) for fdr in (0.2, 1.0)])
    at_a_fifth, unfiltered = (np.array(n_found) > 0).mean(axis=0)
    assert at_a_fifth <= 0.2 < unfiltered


def test_regions_are_of_one_context_and_for_reads():
    assert "the regions of 'CG'" in fitted(True).regions(PLANT).notes[0]
    assert fitted(True).regions(PLANT)["n_sites"].max() < 18
    assert (fitted(True).regions(PLANT, "high", context="CHH", fdr=1)["mean_rate"] < 0.3).all()
    for options, message in (
        ({"context": "CpA"}, "give one of 'CG'"),
        ({"kind": "middle"}, "kind"),
        ({"fdr": 0}, "fdr"),
    ):
        with pytest.raises(asaem.InputError, match=message):
            fitted(True).regions(PLANT, **options)
    with pytest.raises(asaem.InputError, match="for read counts"):
        asaem.select(CALLS, {"response": "total", "states": 1}).regions(CALLS)


def test_a_model_of_one_context_notes_several():
    for use in (fitted().decode, fitted().predict, fitted().regions, fitted().segments):
        assert "the contexts 'CG', 'CHG', 'CHH', and the model does not use 'context'" in use(PLANT).notes[0]
    assert fitted().decode(CALLS | {"context": ["CG"] * 3000}).notes == fitted(True).decode(PLANT).notes == []


def test_a_model_of_all_contexts_takes_merged_cpgs(tmp_path):
    rest = pl.col("total") - pl.col("methylated")
    report = pl.DataFrame(PLANT).select("chrom", "pos", "strand", "methylated", rest, "context", bases=pl.lit("CGA"))
    report.write_csv(tmp_path / "report.txt", separator="\t", include_header=False)
    merged = asaem.read_table(tmp_path / "report.txt", contexts="CG", merge_strands=True).frame
    rates = fitted(True).decode(merged)["site_rate"]
    assert rates == pytest.approx(fitted(True).decode(merged.with_columns(strand=pl.lit("+")))["site_rate"])
    assert asaem.select(merged[:400], recipe="methylation").spec.sequence == "chrom"


def test_a_missing_column_is_explained_by_the_columns_given():
    few = {name: values[:450] for name, values in CALLS.items()}
    spec = {"states": 2, "candidates": [], "transition": {"always": ["island"]}}
    model = asaem.select(few | {"island": 1 * IS_LOW[:450]}, spec, recipe="methylation")
    for use in (model.decode, model.predict, model.regions, model.transitions):
        with pytest.raises(asaem.InputError, match=r"no column 'island'.*'total'\. If it .* `annotations=`") as caught:
            use(few)
        assert caught.value.column == "island"
    with pytest.raises(asaem.InputError, match="as a cytosine report does"):
        fitted(True).decode(CALLS)


@pytest.mark.parametrize(("own_gap", "longest"), [(100_000.0, 10_000), (4000.0, 4000)])
def test_regions_of_sparse_sites_span_no_hole(own_gap, longest):
    document, sparse = fitted().to_dict(), CALLS | {"pos": 50 * CALLS["pos"]}
    document["spec"]["max_gap"] = own_gap
    regions = asaem.Model(document).regions(sparse)
    places = sparse["pos"][CALLS["total"] > 0]
    steps = [
        np.diff(places[(start < places) & (places <= end)]).max()
        for start, end in zip(regions["start"], regions["end"], strict=True)
    ]
    assert 0.8 * longest < max(steps) <= longest
    assert "cut at gaps over 50,000" in asaem.Model(document).regions(sparse, max_gap=50_000).notes[-1]


def test_regions_say_why_there_are_none():
    assert len(fitted().regions(CALLS).notes) == 1
    assert "might be chance" in fitted().regions(CALLS, fdr=1e-300).notes[-1]
    assert "Most steps between sites are longer" in fitted().regions(CALLS, max_gap=2).notes[1]
    for methylated in (0 * CALLS["total"], CALLS["total"], np.random.default_rng(0).binomial(CALLS["total"], 0.8)):
        notes = fitted().regions(CALLS | {"methylated": methylated}).notes
        assert ("nearly uniform" in notes[1], notes[2].startswith("No low region was found")) == (True, True)
    assert "is uniform" in fitted().regions(CALLS | {"methylated": [0] * 3000, "total": [0] * 3000}).notes[0]


def test_regions_and_tracks_need_no_residuals(monkeypatch):
    residuals = fitted().decode(CALLS, seed=3)["residual"]
    drawn = track_of(fitted(), CALLS, 3).bed_graph("residual")
    assert drawn["value"].to_list() == residuals[CALLS["total"] > 0].tolist()
    monkeypatch.setattr(BetaBinomial, "cdf", None)
    assert len(fitted().regions(CALLS)["start"]) == 20
    assert len(track_of(fitted(), CALLS).bed_graph(None)) == 3000


def test_a_backtest_needs_no_spec_with_the_recipe():
    few = {name: values[:450] for name, values in CALLS.items()}
    assert asaem.evaluate(few, recipe="methylation", train={"rows": 400}).model.spec.response == "methylated"
    with pytest.raises(asaem.InputError, match="spec: this field is required"):
        asaem.evaluate(few, train={"rows": 400})


@pytest.mark.parametrize("seed", range(30))
def test_the_stretches_are_the_best_of_all_choices(seed):
    rng = np.random.default_rng(seed)
    gains, breaks, (begins, ends) = rng.normal(0.2, 1, 9), rng.random(9) < 0.2, np.empty((2, 9), dtype=bool)
    best_stretches(gains, breaks, 0.7, begins, ends)
    inside = np.array(list(itertools.product((False, True), repeat=9)))
    starts = inside & (breaks | ~np.pad(inside, ((0, 0), (1, 0)))[:, :-1])
    best = (inside @ gains - 0.7 * starts.sum(axis=1)).argmax()
    assert begins.tolist() == starts[best].tolist()
    assert (np.cumsum(begins) - np.cumsum(ends) + ends).tolist() == inside[best].tolist()


@pytest.mark.slow
def test_joined_samples_are_replicates_that_fill_each_others_gaps():
    total = np.random.default_rng(1).poisson(8, len(RATES))
    other = {"methylated_b": np.random.default_rng(2).binomial(total, RATES), "total_b": total}
    visible, is_hidden = hidden(pl.DataFrame(CALLS), 0)
    joined = visible.rename({"methylated": "methylated_a", "total": "total_a"}).with_columns(**other)
    model = asaem.select(joined, recipe="methylation")
    assert model.spec.response_names == ["methylated_a", "methylated_b"]
    decoded = model.decode(joined)
    rates = decoded["site_rate_methylated_a"], asaem.select(visible, recipe="methylation").decode(visible)["site_rate"]
    together, alone = (log_score(pl.DataFrame(CALLS), is_hidden, one) for one in rates)
    assert together > alone + 0.02
    assert len(model.regions(joined)["start"]) == np.count_nonzero(np.diff(IS_LOW * 1) == 1)
    track = track_of(model, joined).bed_graph(None)["value"].to_numpy()
    own = np.array([decoded[f"site_rate_methylated_{name}"] for name in "ab"])
    assert track == pytest.approx(np.average(own, axis=0, weights=np.array([joined["total_a"], total]) + 1e-9))
    request, _ = in_full(joined, spec={"responses": ["methylated_b"]})
    assert [(one.response, one.trials) for one in request.spec.singles] == [("methylated_b", "total_b")]
    assert apply_recipe(as_table(joined), Selection.parse(request.model_dump(mode="json")))[0] == request
