"""Templates whose own language uses braces."""

from pathlib import Path

import pytest

import skerry
from skerry.errors import SkerryWarning

pytestmark = pytest.mark.filterwarnings("error::skerry.errors.SkerryWarning")


def filled(deck, command="echo 1"):
    Path("deck.tpl").write_text(deck)
    program = skerry.Command(command, template="deck.tpl", keep="all")
    skerry.minimize(program, {"w": (0, 9), "l": (0, 9)}, initial=[2, 3], budget=1, algorithm="de", output="run.h5")
    return Path("run.h5.evaluations/0/deck").read_text()


@pytest.mark.parametrize(
    ("deck", "result", "words"),
    [
        ("{w} {l}\n.param id=10u\nIb d 0 {id}", "Ib d 0 0", "sets id itself.*write {{id}}"),
        ("{w} {l}\n.PARAM a=1 X1 = 4k\nRd d 0 {x1}", "Rd d 0 3.0", "sets x1 itself.*the value of l"),
        ("{l}\nw={w}; echo ${w}", "w=2.0; echo $2.0", r"write \${{w}}"),
        ("{w} {l}\nfor id in a b; do echo ${id}", "echo $0", r"write \${{id}}"),
        ("{w} {l}\n.param w=1u\nM1 W={2*w}", "W={2*w}", r"{2\*w}, which is not filled in"),
        ("{w} {{ l }}", "{{ l }}", "no.* placeholder for l"),
    ],
)
def test_a_clash_keeps_its_meaning_and_is_told(deck, result, words):
    with pytest.warns(SkerryWarning, match=words) as caught:
        assert filled(deck).endswith(result)
    assert len(caught) == 1


def test_a_shell_variable_in_the_command_is_told():
    with pytest.warns(SkerryWarning, match=r"the command has \${w}"):
        filled("{w} {l}", ["sh", "-c", "echo 1 # ${w}"])


@pytest.mark.parametrize(
    ("deck", "result"),
    [
        ("* run {id}\n.param w={w} l={x1}\nM1 W={2*w}", "* run 0\n.param w=2.0 l=3.0\nM1 W={2*w}"),
        ('id = "run{id}" {w} {l}', 'id = "run0" 2.0 3.0'),
        ('<node id="7"/> {id} {w} {l}', '<node id="7"/> 0 2.0 3.0'),
        ("w={w} l={l} ${{w}} ${w:-1} ${w%.*} ${#w} ${x7} $w", "w=2.0 l=3.0 ${w} ${w:-1} ${w%.*} ${#w} ${x7} $w"),
        (".param id=1u\n{{id}} {w} {l}", ".param id=1u\n{id} 2.0 3.0"),
    ],
)
def test_ordinary_templates_draw_no_warning(deck, result):
    assert filled(deck) == result


def test_a_no_break_space_in_a_command_is_told():
    with pytest.warns(SkerryWarning, match=r"the command has '\\xa0'"):
        skerry.Command("echo\xa0{x0}")
