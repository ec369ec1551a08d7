import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import weibull_jax as wj
from weibull_jax.cli.help_text import VOCABULARY
from weibull_jax.simulation.measures import MEASURES
from weibull_jax.vocabulary.parser import parse_all
from weibull_jax.vocabulary.words import WORDS

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)
positive, share = st.floats(1e-12, 1e12), st.floats(0.001, 0.999)
distribution = st.builds(wj.Gamma, positive, positive) | st.builds(wj.LogNormal, st.floats(-9, 9), positive)
TERMS = {
    "prior": st.builds(wj.ExtendedJeffreys, st.floats(-5, 5))
    | st.builds(wj.Independent, shape=distribution, theta=distribution),
    "loss": st.builds(wj.Linex, positive.map(lambda a: -a)) | st.builds(wj.Pinball, share),
    "target": st.builds(wj.Survival, positive) | st.just(wj.MeanLife()),
    "method": st.builds(wj.Lindley, st.booleans(), st.sampled_from(["scale", "theta"]))
    | st.builds(wj.Gibbs, st.integers(16, 10**6)),
    "censoring": st.builds(wj.TypeI, fraction=share)
    | st.builds(wj.ProgressiveTypeII, st.lists(st.integers(0, 9), min_size=1))
    | st.builds(wj.LifeTest, st.builds(wj.Binomial, st.integers(1, 9), share), adaptive_after=positive)
    | st.builds(wj.LifeTest, st.lists(st.integers(0, 9), min_size=1), positive, least_failures=st.just(1))
    | st.builds(wj.Inspections, st.lists(positive, min_size=1, unique=True).map(sorted)),
}


def parse(text, kind):
    (term,) = parse_all(text, kind)
    return term


@seeded
@given(
    st.sampled_from(list(TERMS)).flatmap(lambda kind: st.tuples(st.just(kind), TERMS[kind])),
    st.sampled_from([str, str.upper, str.lower]),
)
def test_a_label_reads_back_as_its_term_in_any_letter_case(case, spell):
    kind, term = case
    assert parse(spell(repr(term)), kind) == term


@seeded
@given(
    st.lists(
        st.sampled_from([*WORDS["prior"], "Gamma", "linspace", *"()[],=-.'\0", "1", "1e999", "shape", "true"])
    ).map("".join)
    | st.text()
)
def test_any_text_gives_a_term_or_a_clear_error(text):
    try:
        assert all(type(term).__name__ in WORDS["prior"] for term in parse_all(text, "prior"))
    except wj.InputError as error:
        assert len(str(error)) > 10


def test_labels_are_spelled_as_documented():
    assert repr(parse("lindley", "method")) == "Lindley()"
    assert (
        repr(parse("LINDLEY(diagonal=true, coordinates=theta)", "method"))
        == 'Lindley(diagonal=True, coordinates="theta")'
    )
    assert repr(parse("typeii(failures=5)", "censoring")) == "TypeII(failures=5)"
    assert repr(parse("linex(a=−1)", "loss")) == "Linex(-1.0)"


def test_ranges_multiply_out():
    priors = parse_all(
        "Independent(shape=Gamma(linspace(0.1, 0.3, 3), 1), scale=GumbelII(geomspace(1, 100, 3)))", "prior"
    )
    assert [(prior.shape.a, prior.scale.b) for prior in priors] == [
        (a, b) for a in (0.1, 0.2, 0.3) for b in (1, 10, 100)
    ]


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("Lindly", "method", "Did you mean Lindley"),
        ("Lindley(diagnal=True)", "method", "Did you mean diagonal"),
        ("Linex", "loss", r"Linex\(a\)"),
        ("Linex([1, 2])", "loss", "one number"),
        ("Linex(true)", "loss", "must be a number"),
        ("Linex(1e999)", "loss", "must be a number"),
        ("Gamma(1, 2)", "prior", "Independent"),
        ("Linex(2 * 3)", "loss", "no arithmetic"),
        ("LifeTest(Binomal(4, 0.2))", "censoring", "Did you mean Binomial"),
        ("LifeTest([1, 0], latest=[1, 2])", "censoring", "latest must be one plain number"),
        ("Binomial(4, 0.2)", "censoring", "is a removal scheme"),
        ("Shape()", "loss", "is a target"),
        ("__import__('os').getcwd()", "loss", "only names"),
        ("Linex(" * 40 + ")" * 40, "loss", "nested too deeply"),
        ("Linex(linspace(1, 2, 1e9))", "loss", "at most"),
    ],
)
def test_mistakes_are_named(text, kind, message):
    with pytest.raises(wj.InputError, match=message):
        parse_all(text, kind)


def test_help_teaches_every_word():
    assert [word for words in (*WORDS.values(), MEASURES) for word in words if word not in VOCABULARY] == []


def test_a_range_of_inspection_times_is_one_plan():
    assert parse("Inspections(times=linspace(1, 3, 3))", "censoring") == wj.Inspections([1, 2, 3])


def test_a_life_test_takes_a_list_and_multiplies_out_its_ranges():
    found = parse_all("LifeTest([4] + [0] * 2, latest=linspace(1, 2, 2), adaptive_after=inf)", "censoring")
    assert found == [wj.LifeTest([4, 0, 0], latest=time) for time in (1, 2)]


def test_a_plug_in_takes_lists_and_words():
    def mine(times, counts, side="right", weight=1):
        return counts, side, weight

    text = "mine(counts=[2] + [0] * 2 + [linspace(1, 2, 2)], side=left, weight=linspace(1, 2, 2))"
    first, second = (plan.source.function for plan in parse_all(text, "censoring", {"mine": mine}))
    assert (first(None), second(None)[2]) == (((2, 0, 0, 1, 2), "left", 1), 2)
    assert first.__name__ == 'mine(counts=[2, 0, 0, 1.0, 2.0], side="left", weight=1.0)'
    assert parse_all(first.__name__, "censoring", {"mine": mine})[0].source.function == first
    with pytest.raises(wj.InputError, match=r"mine cannot take Gamma\(\.\.\.\)"):
        parse_all("mine(counts=[Gamma(1, 2)])", "censoring", {"mine": mine})
