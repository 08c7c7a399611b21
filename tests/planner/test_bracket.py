import math

from hypothesis import given
from hypothesis import strategies as st

from aircomp.planner.tools.bracket import Bracket


@given(st.integers(1, 10**6), st.sampled_from([1, -1]), st.integers(1, 40), st.data())
def test_it_finds_the_last_number_that_holds_in_few_tries_and_in_either_direction(width, sign, stride, data):
    answer, first = data.draw(st.integers(0, width - 1)), data.draw(st.integers(-9, width + 9))
    bracket, tried = Bracket(0, sign * width, sign * first, stride), []
    for number in bracket:
        tried.append(sign * number)
        bracket.note(number, held=sign * number <= answer)
    assert (bracket.holds, bracket.fails) == (sign * answer, sign * (answer + 1))
    assert all(0 < number < width for number in tried)
    assert len(set(tried)) == len(tried) <= 2 * math.log2(width) + 2
