"""Reading text as people save it."""

import pytest

from lsched_gym.support.text import decoded


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-16", "utf-32", "utf-8"])
@pytest.mark.parametrize("title", ["time", "时间", "Время", "Ā"])
def test_a_table_may_begin_with_any_letter(title, encoding):
    text = f"{title},snr\n1,2\n3,4\n"
    assert decoded(text.encode(encoding), "table") == text
