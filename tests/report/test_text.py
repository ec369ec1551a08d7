import pytest
from markdown_it import MarkdownIt
from report.frames import AWKWARD

from weibull_jax.report import text

SAMPLES = [AWKWARD, "_a_ b_c __d__", "1. one", "- item", "[a](b)", "&amp;", "[/bold]"]


def test_control_characters_are_spelled_out():
    assert text.printable("a\x1b[2J\n\u202eθ") == r"a\x1b[2J\n\u202eθ"


@pytest.mark.parametrize("sample", SAMPLES)
def test_markup_reads_back_as_the_text(sample):
    plain = text.printable(sample)
    assert MarkdownIt().render(text.markdown(sample)) == f"<p>{text.html(plain)}</p>\n"


def test_latex_is_ascii():
    assert text.latex("50% a_b é θ 温 --") == r"50\% a\_b \'{e} $\theta$ {[}U+6E29{]} -{}-"


def test_folding_keeps_numbers_with_their_names():
    assert text.fold("ExtendedJeffreys(0.4)", 9) == ["Extended", "Jeffreys", "(0.4)"]
    assert text.fold("a, Independent #1, n = 100", 15) == ["a,", "Independent #1,", "n = 100"]
